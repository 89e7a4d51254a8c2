"""The parts of tools/benchmark.py. Tests use them too; the wheel does not hold them."""
