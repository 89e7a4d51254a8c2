"""The C types of kernels and their records, from their annotations."""

import ctypes
from collections.abc import Callable
from functools import cache
from typing import Any, TypeAlias, get_type_hints

from plant_emulator.kernel import Integers, Reals, Record

Tick: TypeAlias = Callable[[Integers, int, int, int, int], int]  # h2board.lockstep.sample

WORDS = ctypes.POINTER(ctypes.c_int32)
TICK = ctypes.PYFUNCTYPE(ctypes.c_int32, WORDS, *[ctypes.c_int32] * 4)
TYPES: dict[Any, Any] = {
    type(None): None,
    int: ctypes.c_int64,
    float: ctypes.c_double,
    Reals: ctypes.POINTER(ctypes.c_double),
    Integers: WORDS,
    Tick: TICK,
}


@cache
def struct_of(record: type[Record]) -> Any:
    fields = [(name, TYPES[kind]) for name, kind in get_type_hints(record).items()]
    return type(record.__name__, (ctypes.Structure,), {"_fields_": fields, "__slots__": ()})


def prototype_of(function: Callable[..., Any]) -> Any:
    *arguments, result = (
        TYPES[kind] if kind in TYPES else ctypes.POINTER(struct_of(kind)) for kind in get_type_hints(function).values()
    )
    return ctypes.PYFUNCTYPE(result, *arguments)
