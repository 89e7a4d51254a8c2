"""The switched model's circuit for ngspice, and the two simulators' speeds on it."""

import subprocess
import tempfile
import time
from math import tau
from pathlib import Path

import h2loop
from benchmarks.figures import Figure
from h2loop.files.plant import PlantSection
from h2loop.files.scenario import read_scenario

SPICE_S, EMULATED_S, ROUNDS = 0.1, 100, 3
SUPPLY_V, DUTY = 40, 0.16
SCENARIO = f"""duration_s = {EMULATED_S}
[plant]
model = "butler-volmer"
converter = "buck"
switched = true
[setpoint]
steps = [[0, 20]]
"""

POSITIVE, NEGATIVE = "V(gates) > 0.5", "V(gates) < -0.5"
ON_SIEMENS, OFF_SIEMENS = 1e4, 1e-5
SHARP_DROP_V = 0.077  # of the netlist's diode at a few amperes; a source in series makes up the rest of diode_v


def _leg(name: str, high_on: str, low_on: str, diode_v: float) -> list[str]:
    rest_v = diode_v - SHARP_DROP_V
    return [
        f"Bh{name} supply {name} I=V(supply,{name})*({high_on} ? {ON_SIEMENS} : {OFF_SIEMENS})",
        f"Bl{name} {name} 0 I=V({name})*({low_on} ? {ON_SIEMENS} : {OFF_SIEMENS})",
        f"Dh{name} {name} h{name} body",
        f"Vh{name} h{name} supply {rest_v}",
        f"Dl{name} l{name} {name} body",
        f"Vl{name} 0 l{name} {rest_v}",
    ]


def power_stage(plant: PlantSection, supply_v: float) -> list[str]:
    """With Butler-Volmer cells. The node `gates` turns leg p's high switch on at +1 V, and its low one at -1 V."""
    cells, open_v = plant.cells, plant.cells * plant.reversible_v
    second_leg = [
        *_leg("s", NEGATIVE, POSITIVE, plant.diode_v),
        f"Rs s s1 {plant.ls_ohm}",
        f"Ls s1 s2 {plant.ls_h}",
        f"Cs s2 out {plant.cs_f} ic=0",
    ]
    return [
        f"Vsupply supply 0 {supply_v}",
        ".model body D(Is=1e-6 N=0.2 Rs=0.2m)",
        *_leg("p", POSITIVE, NEGATIVE, plant.diode_v),
        f"Rp p p1 {plant.lp_ohm}",
        f"Lp p1 out {plant.lp_h}",
        *(second_leg if plant.converter == "stacked" else []),
        f"Cp out 0 {plant.cp_f} ic={open_v}",
        f"Vstack out cells {open_v}",
        f"Rcells cells layer {cells * plant.cell_ohm}",
        f"Clayer layer 0 {plant.double_layer_f / cells} ic=0",
        f"Bkinetics layer 0 I={2 * plant.exchange_current_a}*sinh(V(layer)/{cells * plant.tafel_v})",
        "Fsensor 0 sensed Vstack 1",
        "Rsensor sensed 0 1",
        f"Csensor sensed 0 {1 / (tau * plant.sensor_filter_hz)} ic=0",
        ".options method=gear abstol=1e-6 vntol=1e-4 itl4=100",
    ]


def _open_loop(plant: PlantSection) -> str:
    """A fixed duty with its dead time. With no controller to call and nothing to print, this is ngspice's best case."""
    period_s, dead_s = 1 / plant.pwm_hz, plant.usual_dead_time_s
    high_s, low_s = DUTY * period_s, (1 - DUTY) * period_s - 2 * dead_s
    return "\n".join(
        [
            "buck",
            *power_stage(plant, SUPPLY_V),
            f"Vhigh gates low PULSE(0 1 0 1n 1n {high_s} {period_s})",
            f"Vlow low 0 PULSE(0 -1 {high_s + dead_s} 1n 1n {low_s} {period_s})",
            f".control\nsave sensed\ntran 1u {SPICE_S} 0 10u uic\nprint vecmax(time)\nquit\n.endc\n.end\n",
        ]
    )


def measure() -> list[Figure]:
    """Simulated seconds for each second. The emulator's include the firmware's tick and the trace."""
    spice_rates, own_rates = [], []
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "buck.toml")).write_text(SCENARIO)
        Path(folder, "buck.cir").write_text(_open_loop(read_scenario(path).plant))
        for _ in range(ROUNDS):
            started_s = time.perf_counter()
            run = subprocess.run(["ngspice", "-b", "buck.cir"], cwd=folder, check=True, capture_output=True, text=True)
            reached_s = float(run.stdout.split("vecmax(time) =")[1].split()[0])
            spice_rates.append(reached_s / (time.perf_counter() - started_s))
            started_s = time.perf_counter()
            h2loop.simulate(path)
            own_rates.append(EMULATED_S / (time.perf_counter() - started_s))
    spice, own = max(spice_rates), max(own_rates)
    return [
        Figure("switched_speedup", "The switched model / ngspice, on a 20 kHz buck", own / spice, least=500),
        Figure("switched_real_time", "... the switched model / real time", own, least=20),
    ]
