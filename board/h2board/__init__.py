"""The firmware: tick, protection, serial protocol, stored settings and drivers."""
