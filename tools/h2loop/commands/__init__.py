"""One module for each group of commands. They are imported only when run, to keep --help fast."""
