"""The controller's memory: one array of 32-bit words, each with its name, scale and bound.

Quantities are per unit, so the bounds hold for any converter:

    current  _Q15  32768 is `current_range_a`; within +-32767. _Q23, _Q27, _Q29: finer steps of it
    supply   _Q15  32768 is `supply_range_v`; 0 to 32767
    duty     _Q16  65536 is fully on; 0 to 65535
    drive    _Q16  duty times supply, the converter's mean output voltage; 0 to 65535
    command  _Q16  the paper's u: the drive with feed-forward, the duty without; 0 to 65535

State comes first because ARM Thumb reaches the first 32 words in one instruction.
"""

CURRENT_MAX_Q15 = 32767
COMMAND_MAX_Q16 = 65535
WINDOW_MAX = 64

# --- Command: written by the caller.
SETPOINT_Q15 = 0  # 0 to 32767

# --- Status: read by the caller.
REFERENCE_Q15 = 1  # y*: the setpoint after the slew limit
DUTY_Q16 = 2  # the latest duty
OLDER_DUTY_Q16 = 3  # the one before; must follow DUTY_Q16, see DELAY_SAMPLES
FAULT = 4  # 1 while a sensor fault is flagged
WATCH = 5  # what the detector can do now:
BLIND = 0  # in a transient, or there is no detector
WATCHING = 1
UNCALIBRATED = 2  # outside the calibrated range
RESIDUAL_Q15 = 6  # what is compared with the threshold, in amperes of fault; +-65535
MARGIN_Q15 = 7  # how far the threshold now stands above MIN_FAULT_Q15; under 2^17
ESTIMATE_Q23 = 8  # f_hat, low-passed; +-2^24

# --- State of the law and the F estimate. Bounds: estimator.py.
REFERENCE_Q27 = 9
COMMAND_Q16 = 10
SCALED_OUTPUT_Q16 = 11  # y_m / (alpha T_e) as it last entered the window; +-2^28
RING_AT = 12
RING_SUM = 13
RING_MOMENT = 14
MEAN_Q16 = 15
MEAN_REMAINDER = 16  # less than N^3
SATURATED = 17  # samples in a row on a duty limit, up to SATURATION_SAMPLES

# --- State of the virtual sensor.
VIRTUAL_Q23 = 18  # +-2^23
LAST_SUPPLY_Q15 = 19
SUPPLY_SLOPE_Q15 = 20  # change over the last sample; +-32767, and 0 with any other detector
SUPPLY_NOISE_Q15 = 256  # a smaller slope, or change of it, is taken for noise
LAST_DRIVE_Q16 = 21
JOLT_Q15 = 22  # threshold margin after a jump of the supply; 0 to 65535
SUSPICION = 23  # 0 to ALARM_SAMPLES
CALM = 24  # samples for which a flagged sensor has looked well
TURN = 25  # which slow task is next
SLOW_PULL = 26  # the slow lags' and the drift's share of the prediction sum
DOUBT_Q15 = 27  # threshold margin for drift that was not seen at this current; under 2^15
LAGS_Q29 = 28  # LAG_COUNT low-passes of the virtual current, fastest first; +-2^29
LAG_COUNT = 4

# --- State of drift tracking.
DRIFT_LEVEL_Q29 = 32  # +-DRIFT_MAX_Q29, as are the next three
DRIFT_TILT_Q29 = 33
UNPROVEN_Q29 = 34  # level learned while the current did not move
ALLOWANCE_Q29 = 35  # what is left of START_DRIFT_Q29
DRIFT_MAX_Q29 = 1 << 27
USUAL_POSITION_Q28 = 36  # where in the calibrated range the reference has lately been; 0 to 2^28
EXCURSION_Q10 = 37  # how far it is from there now; +-1024
TILT_LESSON_Q29 = 38  # +-2^19

# --- State of the paper's detector.
LATCHED_CURRENT_Q15 = 39  # these two give beta_i; both are 0 until it is latched
LATCHED_DRIVE_Q16 = 40
MEAN_CURRENT_Q23 = 41
MEAN_DRIVE_Q24 = 42
MEAN_SUPPLY_Q23 = 43
ANCHOR_Q15 = 44  # the reference when it last moved
UNSETTLED = 45  # samples until steady state
SUPPLY_MOVING = 46  # samples until the supply counts as calm

CALM_READING_Q15 = 47  # of either detector: the reading that last counted towards CALM

RING = 48  # WINDOW_MAX samples of -F / alpha

# --- Settings: written once, by settings.py. Boards store them in this order.
SETTINGS = RING + WINDOW_MAX
WINDOW = SETTINGS + 0  # N; 1 to WINDOW_MAX
WINDOW_CUBED = SETTINGS + 1
OUTPUT_GAIN = SETTINGS + 2  # 1 / (alpha T_e); under 2^15
ERROR_GAIN = SETTINGS + 3  # K_p / alpha; under 2^14
GAIN_SHIFT = SETTINGS + 4  # fraction bits of those two; 2 to 18
GAIN_HALF = SETTINGS + 5  # half of their last bit, for rounding
FEED_FORWARD = SETTINGS + 6
DUTY_MIN_Q16 = SETTINGS + 7
DUTY_MAX_Q16 = SETTINGS + 8
SLEW_Q27 = SETTINGS + 9  # per sample; 1 to 2^27
DETECTOR = SETTINGS + 10
NO_DETECTOR = 0
PAPER = 1
GUARDED = 2
LEARNED = 3
ACCOMMODATE = SETTINGS + 11
MIN_FAULT_Q15 = SETTINGS + 12
ESTIMATE_SHIFT = SETTINGS + 13  # f_hat is low-passed over 2^this samples
SETTLE_SAMPLES = SETTINGS + 14
RECOVERY_SAMPLES = SETTINGS + 15
SATURATION_SAMPLES = SETTINGS + 16
DRIFT_GAIN_Q20 = SETTINGS + 17  # per turn of the slow tasks; under 2^12
DRIFT_STEP_Q29 = SETTINGS + 18  # the most that one turn may learn; under 2^18
START_DRIFT_Q29 = SETTINGS + 19

# --- Calibration: written once, by calibration.py, which bounds the prediction sum to 31 bits.
DELAY_SAMPLES = SETTINGS + 20  # 0 or 1
DRIVE_WEIGHT = SETTINGS + 21
LAST_DRIVE_WEIGHT = SETTINGS + 22
SUPPLY_WEIGHT = SETTINGS + 23
DRIFT_WEIGHT = SETTINGS + 24
PULL_SHIFT = SETTINGS + 25  # from the prediction sum to Q23
JOLT_GAIN_Q10 = SETTINGS + 26  # under 2^14
JOLT_DECAY_Q10 = SETTINGS + 27  # under 2^10
CURRENT_LOW_Q15 = SETTINGS + 28
CURRENT_HIGH_Q15 = SETTINGS + 29
SUPPLY_LOW_Q15 = SETTINGS + 30
SUPPLY_HIGH_Q15 = SETTINGS + 31
POSITION_GAIN = SETTINGS + 32  # 2^25 / calibrated span; at most 2^15
LAG_RATES = SETTINGS + 33  # under 2^14
LAG_SHIFTS = LAG_RATES + LAG_COUNT
LAG_WEIGHTS = LAG_SHIFTS + LAG_COUNT
CURVE_OFFSETS = LAG_WEIGHTS + LAG_COUNT  # a line for each segment of the current range
SEGMENT_COUNT = 16
SEGMENT_SHIFT = 11
CURVE_SLOPES = CURVE_OFFSETS + SEGMENT_COUNT
CONTROLLER_WORDS = CURVE_SLOPES + SEGMENT_COUNT

SLOW_TURNS = 8  # each slow task runs once in this many samples
FAST_LAG_COUNT = 2  # the others are slow tasks
