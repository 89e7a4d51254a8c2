"""Turns the settings of a file into the words that the firmware runs on."""
