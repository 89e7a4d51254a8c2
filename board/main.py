# Installed by `h2loop flash`, which replaces this file while this line is its first.
import h2firmware

h2firmware.run(h2firmware.Driver)
