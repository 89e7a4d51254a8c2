"""Closes the loop between a plant and the tick."""
