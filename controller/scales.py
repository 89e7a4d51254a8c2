"""The fixed-point scales. Quantities are per unit, so the bounds hold for any converter.

current  _q15  32768 is `current_range_a`; within +-32767. _q23, _q27, _q29: finer steps of it
supply   _q15  32768 is `supply_range_v`; 0 to 32767
duty     _q16  65536 is fully on; 0 to 65535
drive    _q16  duty times supply, the converter's mean output voltage; 0 to 65535
command  _q16  the paper's u: the drive with feed-forward, the duty without; 0 to 65535
pull     _q23  what the current gains in one sample; within 16 times its range
"""

CURRENT_MAX_Q15 = 32767
SUPPLY_MAX_Q15 = 32767
COMMAND_MAX_Q16 = 65535
SLOW_TURNS = 8  # each slow task runs once in this many samples
WHOLE_PERIOD_Q16 = 65536
PULL_MAX_Q23 = 1 << 27
SUPPLY_NOISE_Q15 = 256  # a smaller change of the supply in a sample, or of that change, is taken for noise
NO_LIMIT = 1 << 17  # beyond any current or drive
