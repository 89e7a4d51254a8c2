"""Turns the source of the controller and the firmware into files for a board."""
