"""The firmware's words, which follow the controller's in the same array. Scales: controller.layout."""

from controller.layout import CONTROLLER_WORDS, SETTINGS

# --- Settings. With the controller's they form the image that a host loads and a board stores.
CURRENT_GAIN = CONTROLLER_WORDS  # Q15 = (count * GAIN + ZERO) >> 12; each term under 2^29
CURRENT_ZERO = CURRENT_GAIN + 1
SUPPLY_GAIN = CURRENT_GAIN + 2
SUPPLY_ZERO = CURRENT_GAIN + 3
CURRENT_RAIL_LOW_Q15 = CURRENT_GAIN + 4
CURRENT_RAIL_HIGH_Q15 = CURRENT_GAIN + 5
SUPPLY_RAIL_Q15 = CURRENT_GAIN + 6
OVER_CURRENT_Q15 = CURRENT_GAIN + 7
REVERSE_CURRENT_Q15 = CURRENT_GAIN + 8  # negative
OVER_VOLTAGE_Q15 = CURRENT_GAIN + 9
PAUSE_SUPPLY_Q15 = CURRENT_GAIN + 10
RESUME_SUPPLY_Q15 = CURRENT_GAIN + 11
MAX_SETPOINT_Q15 = CURRENT_GAIN + 12
MAX_CORRECTION_Q15 = CURRENT_GAIN + 13
SHORT_CIRCUIT_Q15 = CURRENT_GAIN + 14
ZERO_TOLERANCE_Q15 = CURRENT_GAIN + 15
START_CURRENT_Q15 = CURRENT_GAIN + 16
MAX_START_DRIVE_Q16 = CURRENT_GAIN + 17
MAX_DRIVE_Q16 = CURRENT_GAIN + 18
MAX_UNANSWERED_DRIVE_Q16 = CURRENT_GAIN + 19
STOP_ON_FAULT = CURRENT_GAIN + 20
REST_TICKS = CURRENT_GAIN + 21  # the stage stays off this long before each start
WIDEN_STEP_Q16 = CURRENT_GAIN + 22  # growth of the enable pulse per tick
PWM_STEPS = CURRENT_GAIN + 23  # under 2^14; on a bench the driver writes it
PERIOD_US = CURRENT_GAIN + 24
CURRENT_RANGE_10UA = CURRENT_GAIN + 25  # this and the next three only tell a host the scales
SUPPLY_RANGE_UV = CURRENT_GAIN + 26
ALPHA_TE_MA = CURRENT_GAIN + 27
HYDROGEN_100PMOL_PER_C = CURRENT_GAIN + 28
MAX_LATE_US = CURRENT_GAIN + 29
LEASE_TICKS = CURRENT_GAIN + 30  # a lease that is not renewed for this long trips with LEASE_CAUSE
LEASE_CAUSE = CURRENT_GAIN + 31
AUTO_START = CURRENT_GAIN + 32
TARGET_Q15 = CURRENT_GAIN + 33  # the user's setpoint; a host may change it
PWM_HZ = CURRENT_GAIN + 34
DEAD_TIME_NS = CURRENT_GAIN + 35  # 0 with two gate signals
BOARD = CURRENT_GAIN + 36  # what the pins below are pins of:
PICO = 1
PICO2 = 2
PYBOARD = 3
ESP32 = 4
CURRENT_PIN = CURRENT_GAIN + 37
SUPPLY_PIN = CURRENT_GAIN + 38
ENABLE_PIN = CURRENT_GAIN + 39
GATE_PINS = CURRENT_GAIN + 40  # p high, s high, p low, s low; the last two are -1 if not used
SETTINGS_END = GATE_PINS + 4
IMAGE_WORDS = SETTINGS_END - SETTINGS
IMAGE_VERSION = 1  # changes with the meaning or the order of any word of the image

# --- State. The main program writes single words only, so it needs no lock against the tick.
PHASE = SETTINGS_END
OFF = 0  # not armed: idle or tripped
PAUSED = 1  # armed with the gates off: waiting for supply, a setpoint or REST_TICKS
STARTING = 2  # enabled during the duty pulse only, so no current can flow back
WIDENING = 3  # current flows, and the enable pulse grows to the whole period
REGULATING = 4
CAUSE = PHASE + 1  # of the latched trip, or 0; see causes.py
LEASE = PHASE + 2
RESTED = PHASE + 3
ZERO_READING_Q23 = PHASE + 4  # the mean reading while the gates are off
ENABLE_Q16 = PHASE + 5
PWM_CARRY = PHASE + 6  # the part of a PWM step that is still owed; under 2^16
TRUSTED_Q15 = PHASE + 7  # the expected current just before an alarm
LAST_READING_Q15 = PHASE + 8
COLLAPSED = PHASE + 9  # ticks since the reading fell to nothing
STILL_READING_Q15 = PHASE + 10  # the reading and the drive when the reading last moved
STILL_DRIVE_Q24 = PHASE + 11
UNANSWERED = PHASE + 12  # ticks since then with the drive too far above that
LAST_US = PHASE + 13
LATE_US = PHASE + 14
MISSED = PHASE + 15
TICKS = PHASE + 16
LOGGED = PHASE + 17  # the last tick in the log; it falls behind TICKS while a trip is latched
WRAP = (1 << 30) - 1  # TICKS, MISSED and microseconds wrap here, as MicroPython's own ticks do
DRIVER_SLOTS = PHASE + 18  # 14 words for the driver

LOG = DRIVER_SLOTS + 14
RECORD_WORDS = 6
LOG_RECORDS = 64
LIVE_RECORD = LOG + RECORD_WORDS * LOG_RECORDS  # written instead of the log while a trip is latched
BOARD_WORDS = LIVE_RECORD + RECORD_WORDS
