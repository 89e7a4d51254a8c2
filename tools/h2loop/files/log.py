"""Which columns of a trace or a log hold what."""

from collections.abc import Iterable, Mapping

from h2loop.errors import InputError
from h2loop.files.parsing.units import Dimension
from h2loop.files.quantities import CURRENT, DUTY, SUPPLY, Quantity, check_unit, described, find_column
from h2loop.files.series import tell_choice
from h2loop.files.table import Column, Table
from h2loop.files.timing import Dialect, find_clock

OWN_SETPOINT = Quantity("setpoint_a", Dimension.CURRENT, frozenset({"setpoint", "sp", "set", "ref", "reference"}))
NEEDED = {"duty": DUTY, "supply": SUPPLY, "current": CURRENT}


def log_columns(
    table: Table, dialect: Dialect, named: Mapping[str, str | int | None], exact: Iterable[str], all_needed: bool
) -> dict[str, Column]:
    """By their names in a trace. `named` is what the user said; `exact` are taken only under those very names."""
    found = {name: column for name in exact for column in table.columns if column.is_called(name)}
    if named["setpoint"] is not None:
        found["setpoint_a"] = table.named(named["setpoint"], "setpoint_column")
    elif "setpoint_a" not in found:
        likely = [column for column in table.columns if OWN_SETPOINT.words & set(column.words)]
        fits = len(likely) == 1 and likely[0].dimension in (Dimension.CURRENT, Dimension.NONE)
        found |= {"setpoint_a": likely[0]} if fits else {}
    if "measured_a" not in found and "current_a" in found:  # only a simulation knows a true current
        del found["current_a"]
    clock = find_clock(table, dialect)
    taken = [*clock.columns, *found.values()]
    taken += [table.named(named[key] or 0, f"{key}_column") for key in NEEDED if named[key] is not None]
    for key, quantity in NEEDED.items():
        if quantity.name in found and named[key] is None:
            continue
        try:
            column = find_column(table, quantity, named[key], f"{key}_column", taken, guess=False)
        except InputError:
            if all_needed or named[key] is not None or (key == "current" and not found):
                raise
            continue
        found[quantity.name] = column
        taken.append(column)
    told = {}
    for quantity in (OWN_SETPOINT, *NEEDED.values()):
        if quantity.name in found:
            check_unit(table, found[quantity.name], quantity)
            told[quantity.name] = described(found[quantity.name], quantity)
    tell_choice(table, clock, told)
    return found
