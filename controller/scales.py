"""The fixed-point scales. Quantities are per unit, so the bounds hold for any converter.

current  _q15  32768 is `current_range_a`; within +-32767. _q23, _q27, _q29: finer steps of it
supply   _q15  32768 is `supply_range_v`; 0 to 32767
duty     _q16  65536 is fully on; 0 to 65535
drive    _q16  duty times supply, the converter's mean output voltage; 0 to 65535
command  _q16  the paper's u: the drive with feed-forward, the duty without; 0 to 65535
"""

CURRENT_MAX_Q15 = 32767
SUPPLY_MAX_Q15 = 32767
COMMAND_MAX_Q16 = 65535
SUPPLY_NOISE_Q15 = 256  # a smaller change of the supply in a sample, or of that change, is taken for noise
