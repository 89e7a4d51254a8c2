"""Commissioning the virtual sensor, and judging it."""
