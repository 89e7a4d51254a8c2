"""The reader's advice names the keys of a scenario. For a file on the command line, those are flags."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

from h2loop.errors import InputError


@contextmanager
def advising_flags() -> Iterator[None]:
    try:
        yield
    except InputError as error:
        keys = r"give ([a-z]+_[a-z_]+|decimal|column|scale)\b( =)?"
        raise InputError(re.sub(keys, lambda found: "give --" + found[1].replace("_", "-"), str(error))) from None
