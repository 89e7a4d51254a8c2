"""Checks a TOML or JSON file against its model, and says in the user's terms what is wrong."""

import difflib
import json
import re
import tomllib
import unicodedata
from pathlib import Path
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ConfigDict, ValidationError
from pydantic.fields import FieldInfo

from h2loop.errors import InputError
from h2loop.files.text import read_text

TOML_VERSION = 1  # of scenarios and bench files
SETTINGS_LIMIT_MB = 5
MOST_ERRORS = 8
BOUNDS = {"ge": "from", "gt": "above", "le": "up to", "lt": "below"}


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False, frozen=True)


Model = TypeVar("Model", bound=BaseModel)


def allowed_range(field: FieldInfo) -> str:
    limits = [(word, getattr(rule, name, None)) for name, word in BOUNDS.items() for rule in field.metadata]
    return " ".join(f"{word} {limit:g}" for word, limit in limits if limit is not None)


def section_of(annotation: Any) -> type[BaseModel] | None:
    """The model within `Model`, `Model | None` or `list[Model]`."""
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(section_of, get_args(annotation))), None)


def _line_of(text: str, table: str, nth: int, key: str) -> int | None:
    here, seen = "", 0
    for number, line in enumerate(text.splitlines(), 1):
        if header := re.match(r"\s*\[+\s*([A-Za-z_][\w-]*)\s*\]+\s*(#|$)", line):
            here = header[1].lower() if header[1].lower() in (table, key) else header[1]
            seen += here == table
            if (not table and here == key) or (here == table and not key and seen == nth + 1):
                return number
        elif here == table and (not table or seen == nth + 1) and re.match(rf'\s*"?{re.escape(key)}"?\s*[=:]', line):
            return number
    return None


def _suggestion(key: str, section: type[BaseModel], root: type[BaseModel]) -> str:
    for name, field in root.model_fields.items():
        if (other := section_of(field.annotation)) and key in other.model_fields:
            return f"it belongs under [{name}]"
    if key in root.model_fields:
        return "it belongs at the top of the file, before any [table]"
    close = difflib.get_close_matches(key.lower(), section.model_fields, 1, 0.5)
    return f"did you mean {close[0]}?" if close else f"the keys are {', '.join(section.model_fields)}"


def _explain(error: Any, root: type[BaseModel], text: str) -> tuple[int | None, str]:
    place = list(error["loc"])
    section, table, nth = root, "", 0
    if place and place[0] in root.model_fields and (inner := section_of(root.model_fields[place[0]].annotation)):
        section, table = inner, place.pop(0)
        nth = place.pop(0) if place and isinstance(place[0], int) else 0
    key = str(place[0]) if place else ""
    name = ".".join(filter(None, (table, key)))
    entries = [part + 1 for part in place[1:] if isinstance(part, int)]
    name += f", entry {entries[0]}" if entries else ""
    message = error["msg"].removeprefix("Value error, ").replace("Input should be", "must be")
    field = section.model_fields.get(key)
    if error["type"] == "extra_forbidden":
        message = f"unknown key; {_suggestion(key, section, root)}"
    elif error["type"] == "missing":
        message = "is missing"
    elif error["type"] == "model_type":
        message = f"must be a table, [{table}]"
    elif error["type"] == "list_type" and not key:
        message = f"must be written [[{table}]]"
    elif error["type"].startswith(("greater", "less")) and field and allowed_range(field):
        message = f"must be {allowed_range(field)}"
    if isinstance(error["input"], int | float | str) and error["type"] != "extra_forbidden":
        name += f" = {json.dumps(error['input'], ensure_ascii=False)}"
    return _line_of(text, table, nth, key), f"{name}: {message}" if name else message


def validate(model: type[Model], content: Any, path: Path, text: str = "") -> Model:
    try:
        return model.model_validate(content)
    except ValidationError as failure:
        # A misspelt key comes first: it is usually why another is missing.
        errors = sorted(failure.errors(), key=lambda error: error["type"] != "extra_forbidden")
        explained = [_explain(error, model, text) for error in errors[:MOST_ERRORS]]
        lines = [f"{path}{f', line {line}' if line else ''}: {message}" for line, message in explained]
        raise InputError("\n".join(dict.fromkeys(lines))) from None


def _tables_in_lower_case(content: dict[str, Any], path: Path) -> dict[str, Any]:
    """[Board] is [board]."""
    spelled: dict[str, str] = {}
    for name, value in content.items():
        is_table = isinstance(value, dict) or (isinstance(value, list) and all(isinstance(one, dict) for one in value))
        if (first := spelled.setdefault(name.lower() if is_table else name, name)) != name:
            raise InputError(f"{path}: [{first}] and [{name}] are one table; write its name in one way")
    return {name: content[written] for name, written in spelled.items()}


def _odd_character(text: str, error: str) -> str:
    """Text from a web page or a word processor has spaces, quotes and dashes that only look like the plain ones."""
    at = re.search(r"line (\d+), column (\d+)", error)
    odd = at and re.match(r"[^#\"']*?([^\0-~\w])", text.split("\n")[int(at[1]) - 1][int(at[2]) - 1 :])
    return f"; retype the {unicodedata.name(odd[1], 'character').lower()} (U+{ord(odd[1]):04X}) there" if odd else ""


def read_toml(path: Path) -> tuple[dict[str, Any], str]:
    """The content, and the text for `validate` to find lines in."""
    text = read_text(path, SETTINGS_LIMIT_MB)
    # In a Windows path between double quotes, "\n" of "logs\new.csv" would be read as a line end.
    text = re.sub(
        r'(?m)^(\s*(?:\w*file|calibration)\s*=\s*)"([^"\'\n]*)"',
        lambda m: m[0] if "\\\\" in m[2] or re.search(r"\\u[0-9a-fA-F]{4}", m[2]) else f"{m[1]}'{m[2]}'",
        text,
    )
    try:
        content = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not valid TOML: {error}{_odd_character(text, str(error))}") from None
    if isinstance(content.get("version"), int) and content["version"] > TOML_VERSION:
        raise InputError(f"{path}: version {content['version']} needs a newer h2loop")
    return _tables_in_lower_case(content, path), text


def beside(path: Path, name: str) -> Path:
    """A file that `path` names, with either kind of slash."""
    return path.parent / Path(name.replace("\\", "/")).expanduser()
