"""The converter, the stack, the supply and the sensors, sample by sample. Knows no controller."""
