"""Settings that the controller accepts, out to the edges, and readings that are hard on it."""

from math import log10

from hypothesis import reject
from hypothesis import strategies as st

from controller import Controller, Settings, SettingsError
from support.runs import calibration


def decades(least, most):
    return st.floats(log10(least), log10(most)).map(lambda power: min(max(10**power, least), most))


def _stretched(entries, period_s, range_a, range_v, wildness):
    """A real calibration, carried to other scales and with its weights disturbed."""
    amps, volts = range_a / 50, range_v / 66
    return entries | {
        "sample_period_s": period_s,
        "current_range_a": [5 * amps, 30 * amps],
        "supply_range_v": [0, range_v],
        "threshold_a": 0,
        "drive_weights_a_per_v": [w * amps / volts * wildness for w in entries["drive_weights_a_per_v"]],
        "supply_weight_a_per_v": entries["supply_weight_a_per_v"] * amps / volts * wildness,
        "lag_time_constants_s": [tau * period_s * 1000 / wildness for tau in entries["lag_time_constants_s"]],
        "curve": [[current_a * amps, pull * amps] for current_a, pull in entries["curve"]],
    }


@st.composite
def controllers(draw):
    period_s, range_a, range_v = draw(decades(5e-5, 0.02)), draw(decades(0.1, 2000)), draw(decades(0.1, 2000))
    duty_min = draw(st.sampled_from([0, 0, 0.3]))
    given = {
        "sample_period_s": period_s,
        "current_range_a": range_a,
        "supply_range_v": range_v,
        "nominal_supply_v": range_v,
        "window": draw(st.sampled_from([1, 2, 63, 64]) | st.integers(1, 64)),
        "alpha": 2 * range_a / period_s * draw(decades(1 / 1999, 31.9)),
        "kp": draw(decades(0.01, 1.999)) / period_s,
        "feed_forward": draw(st.booleans()),
        "duty_min": duty_min,
        "duty_max": draw(st.sampled_from([1, 0.9, duty_min + 0.01])),
        "slew_a_per_s": min(range_a / period_s * draw(st.sampled_from([1, 0.01])), 1e9),
        "detector": draw(st.sampled_from(["none", "paper", "guarded", "learned", "learned"])),
        "on_fault": draw(st.sampled_from(["accommodate", "report"])),
        "min_fault_a": range_a * draw(st.sampled_from([0.001, 0.01, 0.5])),
        "settle_s": 0.1,
        "max_drift_a_per_s": min(range_a / period_s * draw(st.sampled_from([0, 5.8e-5])), 100),
        "start_drift_a": range_a * draw(st.sampled_from([0, 0.25])),
    }
    entries = _stretched(calibration("stack").model_dump(), period_s, range_a, range_v, draw(decades(0.1, 10)))
    try:
        return Controller(Settings(**given), entries)
    except SettingsError:
        reject()


_current = st.sampled_from([-32767, 0, 32767]) | st.integers(-32767, 32767)
_positive = st.sampled_from([0, 1, 32767]) | st.integers(0, 32767)
_sample = st.tuples(_current, _positive, _positive)
# Each stretch holds one sample of (current, supply, setpoint), or swings between two at some pace.
_stretch = st.tuples(_sample, _sample, st.sampled_from([1, 2, 16, 32, 1000]), st.integers(1, 130))
histories = st.lists(_stretch, min_size=1, max_size=5).map(
    lambda stretches: [pair[n // pace % 2] for *pair, pace, length in stretches for n in range(length)]
)
