"""Trips that the plant can cause, in simulation. test_rp2040_trips.py holds all of them against the pins."""

import pytest

from support.runs import Run, fault


@pytest.mark.parametrize(
    ("trip", "within_s", "given"),
    [
        ("over_current", 0.001, {"faults": [fault("bias", 2, 32)]}),
        ("reverse_current", 0.001, {"faults": [fault("bias", 2, -14)]}),
        ("sensor_rail", 0.001, {"faults": [fault("bias", 2, 100)]}),
        ("sensor_rail", 0.001, {"faults": [fault("bias", 2, -100)]}),
        ("over_voltage", 0.1, {"supply": [(1, 40), (2, 59), (2.1, 62)]}),
        ("no_response", 0.01, {"faults": [fault("gain", 2, 0)]}),
        ("no_response", 0.01, {"faults": [fault("open", 2)]}),
        ("no_response", 0.1, {"faults": [fault("stuck", 1.99)], "steps": [(0, 10), (2, 12)]}),
        ("output_limit", 0.2, {"steps": [(0, 10), (2, 30)], "limits": {"max_output_v": 7}}),
        ("sensor_fault", 0.01, {"learned": True, "faults": [fault("bias", 2, 2)], "controller": {"on_fault": "stop"}}),
        (
            "correction_limit",
            0.05,
            {"learned": True, "faults": [fault("bias", 2, -4)], "limits": {"max_correction_a": 3}},
        ),
    ],
)
def test_a_trip_is_named_and_latched_and_the_current_dies(trip, within_s, given):
    run = Run(3, model="stack", **given)
    assert run.trip == trip
    assert 2 - 1e-9 <= run.summary["trip_s"] <= 2 + within_s
    assert not run.between(2 + within_s, 3, "duty").any()
    assert abs(run.between(2.5, 3)).max() < 0.1


@pytest.mark.parametrize(("trip", "broken"), [("zero_offset", fault("bias", 0, 1)), ("no_current", fault("open", 0))])
def test_a_bad_start_trips_before_any_current_flows(trip, broken):
    run = Run(1, model="stack", faults=[broken])
    assert run.trip == trip
    assert run.summary["max_current_a"] < 0.1


def test_over_current_acts_on_the_raw_reading_whatever_the_correction_says():
    run = Run(4, steps=[(0, 10), (3, 30)], model="stack", learned=True, faults=[fault("gain", 2, 1.4)])
    assert run.between(2.5, 3).mean() == pytest.approx(10, abs=0.3)
    assert run.trip == "over_current"
    assert run.summary["max_current_a"] < 30


def test_without_a_calibration_a_dead_sensor_is_not_chased():
    assert Run(3, model="stack", faults=[fault("gain", 2, 0)]).summary["max_current_a"] < 11


@pytest.mark.parametrize(("self_test", "left_a"), [(False, 0.3), (True, 0)])
def test_a_small_gain_error_gives_a_bounded_error_and_so_does_an_offset_that_is_not_tested(self_test, left_a):
    run = Run(2, faults=[fault("bias", 0, 0.3), fault("gain", 0, 1.02)], controller={"self_test": self_test})
    assert run.trip == "none"
    assert run.between(1.5, 2).mean() == pytest.approx((10 - left_a) / 1.02, abs=0.05)


@pytest.mark.parametrize("after_a", [5, 19.5, 20.5, 30])
def test_without_a_calibration_a_stuck_reading_trips_whichever_way_the_loop_runs(after_a):
    run = Run(4, steps=[(0, 20), (2, after_a)], model="stack", faults=[fault("stuck", 1.9)])
    assert run.trip == "no_response"
    assert -5 < run.summary["min_current_a"] < run.summary["max_current_a"] < 45
