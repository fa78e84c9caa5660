"""Changes tables of a TOML file, and leaves the rest of its text exactly as it is."""

import re
import tomllib
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

import tomlkit

from icepixel_common.userfile import lines_of_places


def _changed(text: str, by_lines: str, change: Callable[[Any], None]) -> str:
    """`by_lines` if that is `text` with `change` made, and else tomlkit's version.

    tomlkit copes with every way to write TOML, but it moves [[tables]] of one kind together, away from their comments.
    """
    wanted = tomllib.loads(text)
    change(wanted)
    with suppress(tomllib.TOMLDecodeError):
        if tomllib.loads(by_lines) == wanted:
            return by_lines
    document = tomlkit.parse(text)
    change(document)
    return tomlkit.dumps(document)


def add_table(text: str, key: str, values: Mapping[str, Any]) -> str:
    given = {name: value for name, value in values.items() if value is not None}
    appended = f"{text.rstrip()}\n\n[[{key}]]\n{tomlkit.dumps(given)}".lstrip("\n")
    return _changed(text, appended, lambda data: data.setdefault(key, []).append(given))


def set_keys(text: str, key: str, index: int, values: Mapping[str, Any]) -> str:
    lines = text.split("\n")
    start = stop = lines_of_places(text).get((key, index), 0)
    # The table ends with its last key. Comments below that belong to what follows.
    for number, line in enumerate(lines[start:], start + 1):
        if re.match(r"\s*\[+\s*[A-Za-z_\"']", line):
            break
        stop = number if line.strip() and not line.lstrip().startswith("#") else stop
    by_lines = ""
    with suppress(tomlkit.exceptions.TOMLKitError):
        table = tomlkit.parse("".join(f"{line}\n" for line in lines[start:stop]))
        table.update(values)
        by_lines = "\n".join([*lines[:start], tomlkit.dumps(table).removesuffix("\n"), *lines[stop:]])
    return _changed(text, by_lines, lambda data: data[key][index].update(values))
