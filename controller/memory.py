"""The controller's records. Each is declared beside the code that owns it."""

from controller.beta import Beta
from controller.correction import Correction
from controller.credit import Credit
from controller.drift import Coverage, Drift, DriftRates
from controller.estimator import Estimator, Ring, Window
from controller.evidence import Evidence, Jump
from controller.fault import Detection, Fault
from controller.inductor import Inductor, Probed
from controller.law import Law, Tuning
from controller.noise import Noise
from controller.observer import Diodes, Observer, Sight, Third
from controller.record import Records
from controller.relations import Relations
from controller.slow import Slow
from controller.sticking import Flicker
from controller.verdict import Verdict
from controller.virtual import Model, Virtual


class Memory(Records):
    # State, the busiest first: ARM Thumb reaches the first 32 words in one instruction.
    law = Law()
    observer = Observer()
    fault = Fault()
    jump = Jump()
    virtual = Virtual()
    estimator = Estimator()
    slow = Slow()
    sight = Sight()

    # Settings, which settings.py writes once.
    detection = Detection()
    window = Window()
    tuning = Tuning()
    diodes = Diodes()

    # The calibration, which calibration.py writes once.
    model = Model()

    # State that is needed less often.
    noise = Noise()
    correction = Correction()
    third = Third()
    relation = Inductor()
    evidence = Evidence()
    flicker = Flicker()
    drift = Drift()
    credit = Credit()
    verdict = Verdict()
    relations = Relations()
    beta = Beta()

    # And such settings.
    drift_rates = DriftRates()
    coverage = Coverage()
    inductor = Inductor()
    probed = Probed()
    ring = Ring()
