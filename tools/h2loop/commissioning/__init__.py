"""Learns the virtual sensor from a staircase, on a bench or on an emulated plant."""
