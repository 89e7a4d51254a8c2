"""The controller's records. Each is declared beside the code that owns it."""

from controller.beta import Beta
from controller.drift import Drift, DriftRates
from controller.estimator import Estimator, Window
from controller.fault import Detection, Fault
from controller.law import Law, Tuning
from controller.learned import Coverage
from controller.record import Records
from controller.slow import Slow
from controller.virtual import Model, Virtual


class Memory(Records):
    # State, the busiest first: ARM Thumb reaches the first 32 words in one instruction.
    law = Law()
    estimator = Estimator()
    slow = Slow()
    virtual = Virtual()
    fault = Fault()
    drift = Drift()
    beta = Beta()

    # Settings, which settings.py writes once.
    window = Window()
    tuning = Tuning()
    detection = Detection()
    drift_rates = DriftRates()

    # The calibration, which calibration.py writes once.
    coverage = Coverage()
    model = Model()
