"""How state and settings are declared: as named 32-bit words in small records.

As plain Python, `mem.drift.level_q23` is an attribute. For a board, `h2loop.build` gives each word
a slot in one array and folds the name to that index. A name's suffix is its scale: see scales.py.
"""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterable, Iterator
    from typing import Any, Self

WORD_MAX = 2147483647
SHORT_ARRAY = 4  # longer ones lie last: a small constant index is quicker on a board


class Declared:
    """Remembers its place in the source, which MicroPython's classes do not."""

    so_far = 0

    def __init__(self) -> None:
        Declared.so_far += 1
        self.order = Declared.so_far


class Field(Declared):
    def __init__(self, least: int, most: int, count: int) -> None:
        super().__init__()
        self.least, self.most, self.count = least, most, count


def word(least: int = -WORD_MAX - 1, most: int = WORD_MAX) -> int:
    """Declares a word and its bounds, which tests hold it to. It starts as 0."""
    return Field(least, most, 0)  # type: ignore[return-value]


def words(count: int, least: int = -WORD_MAX - 1, most: int = WORD_MAX) -> "list[int]":
    """Declares an array. Only its items may be used: a board has no list to hand on."""
    return Field(least, most, count)  # type: ignore[return-value]


def declared_in(owner: type) -> "list[tuple[str, Any]]":
    found = [(name, getattr(owner, name)) for name in dir(owner) if not name.startswith("_")]
    return sorted((pair for pair in found if isinstance(pair[1], Declared)), key=lambda pair: pair[1].order)


class Record(Declared):
    def __init__(self) -> None:
        super().__init__()
        for name, field in declared_in(type(self)):
            setattr(self, name, [0] * field.count if field.count else 0)


class Place:
    """Which word a slot holds. `item` is None unless the word is part of an array."""

    def __init__(self, record: str, name: str, item: "int | None", field: Field) -> None:
        self.record, self.name, self.item, self.field = record, name, item, field


_LAYOUTS: "dict[type, list[Place]]" = {}
_SLOTS: "dict[type, Any]" = {}


def layout_of(memory: type) -> "list[Place]":
    if memory not in _LAYOUTS:
        fields = [(of, name, field) for of, record in declared_in(memory) for name, field in declared_in(type(record))]
        long = sorted((entry for entry in fields if entry[2].count > SHORT_ARRAY), key=lambda entry: entry[2].count)
        _LAYOUTS[memory] = [
            Place(record, name, item, field)
            for record, name, field in [entry for entry in fields if entry not in long] + long
            for item in (range(field.count) if field.count else [None])
        ]
    return _LAYOUTS[memory]


class Records:
    """A whole memory. By index it is the array that linked code works on."""

    def __init__(self, content: "Iterable[int]" = ()) -> None:
        self._layout = layout_of(type(self))
        for name, record in declared_in(type(self)):
            setattr(self, name, type(record)())
        for slot, value in enumerate(content):
            self[slot] = int(value)

    @property
    def slots(self) -> "Self":
        """The same records, with each word's index in place of its value."""
        if type(self) not in _SLOTS:
            _SLOTS[type(self)] = type(self)(range(len(self)))
        slots: Self = _SLOTS[type(self)]
        return slots

    def __len__(self) -> int:
        return len(self._layout)

    def __iter__(self) -> "Iterator[int]":
        return (self[slot] for slot in range(len(self)))

    def __getitem__(self, slot: int) -> int:
        place = self._layout[slot]
        value = getattr(getattr(self, place.record), place.name)
        return int(value if place.item is None else value[place.item])

    def __setitem__(self, slot: int, value: int) -> None:
        place = self._layout[slot]
        if place.item is None:
            setattr(getattr(self, place.record), place.name, value)
        else:
            getattr(getattr(self, place.record), place.name)[place.item] = value
