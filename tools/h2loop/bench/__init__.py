"""A real board: flashing it, running it and checking its tuning."""
