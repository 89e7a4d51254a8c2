"""JSON files that name their format and their version."""

import json
from pathlib import Path
from typing import Any

from h2loop.errors import InputError


def parse_versioned(text: str, path: Path, name: str, newest: int, called: str) -> dict[str, Any]:
    """`name` is its `format`, and `called` is what an error calls such a file."""
    try:
        content = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not {called}: {error}") from None
    if not isinstance(content, dict) or content.get("format") != name:
        raise InputError(f"{path}: not {called}")
    if isinstance(content.get("version"), int) and content["version"] > newest:
        raise InputError(f"{path}: version {content['version']} needs a newer h2loop")
    return content
