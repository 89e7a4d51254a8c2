"""The serial link to a board, or to the firmware on this computer."""
