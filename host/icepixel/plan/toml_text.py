"""Changes tables of a TOML file, and leaves the rest of its text exactly as it is."""

import re
import tomllib
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

import tomlkit

from icepixel_common.userfile import Place, lines_of_places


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


def set_keys(text: str, place: Place, values: Mapping[str, Any]) -> str:
    """None removes a key. A [table] that is not there is added."""

    def update(table: Any) -> None:
        for key, value in values.items():
            if value is None:
                table.pop(key, None)
            else:
                table[key] = value

    lines, by_lines = text.split("\n"), ""
    if (span := _span(text, place, with_subtables=False)) is None:
        given = {key: value for key, value in values.items() if value is not None}
        by_lines = f"{text.rstrip()}\n\n[{'.'.join(map(str, place))}]\n{tomlkit.dumps(given)}"
    else:
        with suppress(tomlkit.exceptions.TOMLKitError):
            table = tomlkit.parse("".join(f"{line}\n" for line in lines[span.start + 1 : span.stop]))
            update(table)
            lines[span.start + 1 : span.stop] = tomlkit.dumps(table).split("\n")[:-1]
            by_lines = "\n".join(lines)
    return _changed(text, by_lines, lambda data: update(_table_at(data, place)))


def remove_table(text: str, place: Place) -> str:
    """Lines that are only a comment stay, since they may be about more than this table."""

    def remove(data: Any) -> None:
        parent = _table_at(data, place[:-1])
        if isinstance(place[-1], int) or place[-1] in parent:
            del parent[place[-1]]
        if not parent and len(place) > 1:
            del _table_at(data, place[:-2])[place[-2]]

    lines = text.split("\n")
    if span := _span(text, place, with_subtables=True):
        comments = [line for line in lines[span] if _is_comment(line)]
        spare_blank = not comments and span.start > 0 and not lines[span.start - 1].strip()
        lines[span.start - spare_blank : span.stop] = comments
    return _changed(text, "\n".join(lines), remove)


def swap_tables(text: str, key: str, first: int, second: int) -> str:
    """Each takes along the comment that stands right above it. `first` is the lower index."""

    def swap(data: Any) -> None:
        data[key][first], data[key][second] = data[key][second], data[key][first]

    def with_comment(span: slice) -> slice:
        start = span.start
        while start > 0 and _is_comment(lines[start - 1]):
            start -= 1
        return slice(start, span.stop)

    lines = text.split("\n")
    upper, lower = (_span(text, (key, index), with_subtables=True) for index in (first, second))
    if upper and lower:
        upper, lower = with_comment(upper), with_comment(lower)
        lines[lower], lines[upper] = lines[upper], lines[lower]
    return _changed(text, "\n".join(lines), swap)


def _table_at(data: Any, place: Place) -> Any:
    for step in place:
        if isinstance(step, str):
            data.setdefault(step, {})
        data = data[step]
    return data


def _is_comment(line: str) -> bool:
    return line.lstrip().startswith("#")


def _span(text: str, place: Place, *, with_subtables: bool) -> slice | None:
    """A table's lines, from its header to its last key. Comments below that belong to what follows."""
    if (header := lines_of_places(text).get(place)) is None:
        return None
    stop, subtable = header, rf"\s*\[+\s*{'.'.join(step for step in place if isinstance(step, str))}\s*\."
    for number, line in enumerate(text.split("\n")[header:], header + 1):
        if re.match(r"\s*\[+\s*[A-Za-z_\"']", line) and not (with_subtables and re.match(subtable, line)):
            break
        stop = number if line.strip() and not _is_comment(line) else stop
    return slice(header - 1, stop)
