"""Compares the detectors on many seeded runs."""
