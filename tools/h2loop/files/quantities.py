"""Which column holds a quantity, and whether its unit fits."""

import re
from dataclasses import dataclass

from h2loop.files.parsing.cells import counts_up
from h2loop.files.parsing.names import COUNTER
from h2loop.files.parsing.stamps import is_date
from h2loop.files.parsing.units import SI, Dimension
from h2loop.files.table import Column, Table

OPEN = (Dimension.NONE, Dimension.UNKNOWN)  # these could be anything


@dataclass(frozen=True)
class Quantity:
    """How to recognise a column that the user did not name."""

    name: str
    dimension: Dimension
    words: frozenset[str]
    other_names: tuple[str, ...] = ()  # as sure as its own

    @property
    def symbol(self) -> str:
        return SI.get(self.dimension, "")


SUPPLY = Quantity("supply_v", Dimension.VOLTAGE, frozenset({"supply", "voltage", "vres", "vin", "vpv"}))
SETPOINT = Quantity("setpoint_a", Dimension.CURRENT, frozenset({"setpoint", "current"}))
CURRENT = Quantity("measured_a", Dimension.CURRENT, frozenset({"i", "current"}))
CELL_VOLTAGE = Quantity("cell_v", Dimension.VOLTAGE, frozenset({"u", "voltage", "potential"}))
DUTY = Quantity("duty", Dimension.RATIO, frozenset({"duty", "u", "d"}))
PLANES = ("ghi", "poa")  # global horizontal, and plane of array
IRRADIANCE = Quantity("irradiance_w_m2", Dimension.IRRADIANCE, frozenset({"irradiance", "g", *PLANES}), PLANES)


def is_counter(table: Table, column: Column) -> bool:
    """Whether it numbers the rows."""
    if column.unit.dimension is Dimension.COUNT:
        return counts_up(table.sample(column.index)[:2])
    has_name = bool(column.name) or (column.index == 0 and any(other.name for other in table.columns))
    is_so_called = has_name and COUNTER.fullmatch(" ".join(column.words)) and not column.unit.is_known
    first = table.sample(column.index)[:2]
    return bool(is_so_called) and counts_up(first) and (bool(column.name) or len(first[0]) < 9)  # or it is Unix time


def _may_hold_readings(table: Table, column: Column) -> bool:
    sample = table.sample(column.index)
    if not sample:  # headings of an instrument's settings, or of its notes
        return not re.fullmatch(r"(?i)start|increment|(comment|note|remark)s?|.*=.*|", column.name)
    return not (column.is_stamp or is_date(sample[0]) or is_counter(table, column))


def _likely(free: list[Column], quantity: Quantity) -> list[Column]:
    worded = [c for c in free if quantity.words & set(c.words)]
    fitting = [c for c in free if c.unit.dimension is quantity.dimension]
    fitting += [c for c in worded if c.dimension in (*OPEN, quantity.dimension) and c not in fitting]
    large = [c for c in fitting if c.factor >= 1e-3]  # beside a current in amperes, microamperes are a leak
    return large if len(large) == 1 and large[0] in worded else sorted(fitting, key=lambda c: c.index)


def check_unit(table: Table, column: Column, quantity: Quantity, can_scale: bool = False) -> None:
    if column.dimension in (Dimension.NONE, quantity.dimension):
        return
    wanted = quantity.dimension.value
    if column.dimension is Dimension.UNKNOWN:
        problem = f"the unit of {column}, '{column.unit.text}', is not known; put a known one in its heading"
        advice = f", or give scale as the {quantity.symbol} that 1 stands for"
    else:
        unit = f" in {column.unit.text}" if column.unit.text else ""
        problem = f"{column} is {column.dimension.value}{unit}, and {quantity.name} is {wanted}"
        advice = {
            (Dimension.DENSITY, Dimension.CURRENT): f"; give scale as the amperes that 1 {column.unit.text} stands for",
            (Dimension.IRRADIANCE, Dimension.VOLTAGE): "; to make volts of it, give scale and offset_v",
        }.get((column.dimension, quantity.dimension), "")
    if not can_scale:
        advice = "; give amperes" if column.dimension is Dimension.DENSITY else ""
    raise table.refusal(problem + advice)


def pick_column(
    table: Table, quantity: Quantity, name: str | int | None, key: str, taken: list[Column], guess: bool = True
) -> Column:
    """Whatever its unit. With `guess`, the only column that is left will do, whatever it is called."""
    if name is not None:
        column = table.named(name, key)
        if column in taken and column.dimension in (Dimension.NONE, Dimension.TIME) and guess:
            raise table.refusal(f"{key} = {name!r} is {column}, which is already taken for something else")
        return column
    free = [column for column in table.data_columns if column not in taken and _may_hold_readings(table, column)]
    found = [c for c in free if c.is_called(quantity.name)]
    found = found or [c for c in free if any(map(c.is_called, quantity.other_names))] or _likely(free, quantity)
    if not found and guess:
        electrical = (Dimension.TIME, Dimension.VOLTAGE, Dimension.CURRENT, Dimension.RATIO)
        worded = [c for c in free if quantity.words & set(c.words) and c.dimension not in electrical]
        found = free if len(free) == 1 else worded[:1] if len(worded) == 1 else []
    offered = [column for column in free if column.dimension in (*OPEN, quantity.dimension)]
    if quantity is SUPPLY and guess:  # with a scale, an irradiance stands in for a supply
        offered = [c for c in free if c in offered or c.dimension in (Dimension.IRRADIANCE, Dimension.IRRADIATION)]
    if not found and guess and len(offered) == len(free) > 1:
        found = free
    return table.only(found, f"could be {quantity.name}", key, offered)


def find_column(
    table: Table, quantity: Quantity, name: str | int | None, key: str, taken: list[Column], guess: bool = True
) -> Column:
    """One whose unit fits, or that has none."""
    column = pick_column(table, quantity, name, key, taken, guess)
    check_unit(table, column, quantity)
    return column


def described(column: Column, quantity: Quantity) -> str:
    if column.unit.is_known:
        return f"{column} in {column.unit.text}"
    return f"{column} taken as {quantity.symbol}" if quantity.symbol else str(column)
