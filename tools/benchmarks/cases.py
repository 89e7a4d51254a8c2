"""Recorded states and readings: one for each path that simulated runs take through the step and the tick."""

import ast
import random
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from itertools import count, product
from operator import itemgetter
from pathlib import Path
from typing import Any

from controller.memory import Memory
from controller.native import Words
from controller.observer import JOLT_MAX_Q15
from controller.record import layout_of
from h2board.memory import BoardMemory
from h2board.stage import STARTING
from h2loop.build.linker import link
from h2loop.commissioning.calibrate import accepted, commission_emulated
from h2loop.files.scenario import Scenario
from h2loop.image.loop import build_memory
from h2loop.simulation.loop import simulate
from h2loop.simulation.setup import experiment_of
from h2loop.simulation.targets import InProcess, linked

AT = BoardMemory().slots
HERE = Path("cases")
WILD_EVERY = 5  # from so many states, one is also given readings that no plant would give
# A start, steps, a sag into the duty limit, a jump of the supply, a cloud, and a setpoint out of range.
EVENTFUL: dict[str, Any] = {
    "duration_s": 7.5,
    "setpoint": {"steps": [[0, 1.5], [0.12, 10], [3.2, 28], [4.6, 3], [5, 12], [7.2, 0]]},
    "supply": {
        "points": [[0, 40], [2.8, 40], [2.8, 44], [3.8, 44], [3.9, 24], [4.4, 24], [5.4, 40], [5.5, 15], [5.8, 40]]
    },
}
FAULTS: list[list[dict[str, Any]]] = [
    [{"kind": "bias", "start_s": 1.0, "end_s": 1.4, "amount": 2}, {"kind": "bias", "start_s": 4.5, "amount": -1.5}],
    [{"kind": "gain", "start_s": 1.0, "amount": 0}],
    [{"kind": "bias", "start_s": 2.5, "amount": 3}],
    [{"kind": "stuck", "start_s": 3.0}],
    [{"kind": "short", "start_s": 1.0}],
    [{"kind": "open", "start_s": 0.0}],
    [{"kind": "bias", "start_s": 0.0, "amount": 1}],
]
LOOPS: list[dict[str, Any]] = [
    *({"controller": {"detector": name}} for name in ("none", "paper", "guarded", "learned")),
    {"controller": {"detector": "learned", "start_drift_a": 1.0, "feed_forward": False}},
    {"controller": {"detector": "learned", "on_fault": "report", "window": 64}},
    {"controller": {"detector": "guarded", "on_fault": "stop", "settle_s": 1.9, "min_fault_a": 1.0}},
    {"controller": {"detector": "guarded"}, "limits": {"max_correction_a": 1.0, "max_output_v": 6.0}},
]


@dataclass(frozen=True)
class Case:
    memory: list[int]
    current: int
    supply: int


class _MarkBranches(ast.NodeTransformer):
    def __init__(self) -> None:
        self._numbers = count()

    def visit_If(self, node: ast.If | ast.IfExp) -> ast.AST:
        self.generic_visit(node)
        node.test = ast.Call(ast.Name("mark", ast.Load()), [ast.Constant(next(self._numbers)), node.test], [])
        return node

    visit_IfExp = visit_If


class PathCollector:
    """Keeps the first case that takes each path through a function."""

    def __init__(self, module: str, name: str) -> None:
        self.cases: dict[tuple[int, ...], Case] = {}
        self._taken: list[int] = []
        tree = _MarkBranches().visit(ast.parse(link([module], [name], "plain")))
        namespace: dict[str, Any] = {"mark": self._mark}
        exec(compile(ast.fix_missing_locations(tree), name, "exec"), namespace)
        self._function: Callable[..., int] = namespace[name]

    def _mark(self, number: int, truth: object) -> object:
        if truth:
            self._taken.append(number)
        return truth

    def offer(self, memory: Words, current: int, supply: int) -> None:
        self._taken.clear()
        self._function(list(memory), current, supply)
        if tuple(self._taken) not in self.cases:
            self.cases[tuple(self._taken)] = Case(list(memory), current, supply)


controller_part = itemgetter(
    *(slot for slot, place in enumerate(layout_of(BoardMemory)) if hasattr(Memory, place.record))
)


class _Recorder(InProcess):
    def __init__(self, mem: BoardMemory, ticks: PathCollector, steps: PathCollector, rng: random.Random) -> None:
        super().__init__(mem)
        self._ticks, self._steps, self._rng = ticks, steps, rng

    def _offer_step(self, mem: Words, current_count: int, supply_count: int) -> None:
        current_q15 = linked("h2board.readings", "current_of")(mem, current_count)
        self._steps.offer(controller_part(mem), current_q15, linked("h2board.readings", "supply_of")(mem, supply_count))

    def sample(self, current_count: int, supply_count: int, setpoint_q15: int, *stack_count: int) -> int:
        mem, rng = self._mem, self._rng
        mem[AT.stage.target_q15] = setpoint_q15
        self._ticks.offer(mem, current_count, supply_count)
        if mem[AT.stage.phase] >= STARTING:
            self._offer_step(mem, current_count, supply_count)
            if rng.randrange(WILD_EVERY) == 0:
                wild = [rng.choice((0, 4095, given, rng.randrange(4096))) for given in (current_count, supply_count)]
                if rng.randrange(4) == 0:  # as with a converter that answers the supply far more strongly
                    mem = list(mem)
                    mem[AT.observer.jolt_q15] = JOLT_MAX_Q15
                self._ticks.offer(mem, *wild)
                self._offer_step(mem, *wild)
        return super().sample(current_count, supply_count, setpoint_q15, *stack_count)


@cache
def recorded() -> tuple[list[Case], list[Case]]:
    """For the tick, with ADC counts; and for the step, with Q15 readings."""
    ticks, steps = PathCollector("h2board.tick", "tick"), PathCollector("controller.update", "step")
    rng = random.Random(1)
    calibration = accepted(commission_emulated(Scenario(**EVENTFUL), HERE, 1))
    for loop, faults in product(LOOPS, FAULTS):
        controller = {"settle_s": 0.4, "duty_max": 0.2, **loop["controller"]}
        duration_s = EVENTFUL["duration_s"] if faults is FAULTS[0] else faults[0]["start_s"] + 0.6
        given = EVENTFUL | loop | {"controller": controller, "fault": faults, "duration_s": duration_s}
        scenario = Scenario.model_validate(given)
        mem = build_memory(scenario, calibration, HERE)
        simulate(experiment_of(scenario, HERE), mem, _Recorder(mem, ticks, steps, rng))
    return list(ticks.cases.values()), list(steps.cases.values())
