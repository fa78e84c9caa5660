"""Changes tables of a TOML file, and leaves the rest of its text exactly as it is."""

import re
import tomllib
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import Any

import tomlkit

from icepixel_common.userfile import Place, lines_of_places

#: By key. None removes a key.
Values = Mapping[str, Any]


def edit_tables(text: str, changes: Mapping[Place, Values | None], added: Sequence[tuple[str, Values]] = ()) -> str:
    """Set keys in some tables, remove those whose values are None, and add [[tables]] at the end.

    A [table] that is not there is added. Of a removed one, lines that are only a comment stay, since they may be about
    more than that table.
    """
    # Removals go from the end of a list, so that the indexes of the others hold.
    removals = sorted((place for place, values in changes.items() if values is None), key=_sortable, reverse=True)

    def change(data: Any) -> None:
        for place, values in changes.items():
            if values is not None:
                _update(_table_at(data, place), values)
        for place in removals:
            _remove(data, place)
        for key, values in added:
            data.setdefault(key, []).append(_given(values))

    lines, headers = text.split("\n"), lines_of_places(text)
    spans = {place: _span(lines, headers, place, with_subtables=values is None) for place, values in changes.items()}
    for place, span in sorted(((p, s) for p, s in spans.items() if s), key=lambda pair: -pair[1].start):
        if (values := changes[place]) is None:
            _remove_lines(lines, span)
        else:
            _update_lines(lines, slice(span.start + bool(place), span.stop), values)
    new = [(f"[{'.'.join(map(str, place))}]", values) for place, values in changes.items() if not spans[place]]
    new += [(f"[[{key}]]", values) for key, values in added]
    sections = [f"{header}\n{tomlkit.dumps(_given(values))}" for header, values in new if values is not None]
    by_lines = (
        "\n".join([f"{chr(10).join(lines).rstrip()}\n", *sections]).lstrip("\n") if sections else "\n".join(lines)
    )
    return _changed(text, by_lines, change)


def add_table(text: str, key: str, values: Values) -> str:
    return edit_tables(text, {}, [(key, values)])


def set_keys(text: str, place: Place, values: Values) -> str:
    return edit_tables(text, {place: values})


def remove_table(text: str, place: Place) -> str:
    return edit_tables(text, {place: None})


def swap_tables(text: str, key: str, first: int, second: int) -> str:
    """Each takes along the comment that stands right above it. `first` is the lower index."""

    def swap(data: Any) -> None:
        data[key][first], data[key][second] = data[key][second], data[key][first]

    def with_comment(span: slice) -> slice:
        start = span.start
        while start > 0 and _is_comment(lines[start - 1]):
            start -= 1
        return slice(start, span.stop)

    lines, headers = text.split("\n"), lines_of_places(text)
    upper, lower = (_span(lines, headers, (key, index), with_subtables=True) for index in (first, second))
    if upper and lower:
        upper, lower = with_comment(upper), with_comment(lower)
        lines[lower], lines[upper] = lines[upper], lines[lower]
    return _changed(text, "\n".join(lines), swap)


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


def _written(value: Any) -> Any:
    """A table within a table stays on one line."""
    if isinstance(value, list) and any(isinstance(each, dict) for each in value):
        array = tomlkit.array()
        array.extend(map(_written, value))
        return array.multiline(True)
    if not isinstance(value, dict):
        return value
    table = tomlkit.inline_table()
    table.update(_given(value))
    return table


def _given(values: Values) -> dict[str, Any]:
    return {key: _written(value) for key, value in values.items() if value is not None}


def _update(table: Any, values: Values) -> None:
    for key, value in values.items():
        if value is None:
            table.pop(key, None)
        else:
            table[key] = _written(value)


def _remove(data: Any, place: Place) -> None:
    parent = _table_at(data, place[:-1])
    if isinstance(place[-1], int) or place[-1] in parent:
        del parent[place[-1]]
    if not parent and len(place) > 1:
        del _table_at(data, place[:-2])[place[-2]]


def _update_lines(lines: list[str], body: slice, values: Values) -> None:
    with suppress(tomlkit.exceptions.TOMLKitError):
        table = tomlkit.parse("".join(f"{line}\n" for line in lines[body]))
        _update(table, values)
        lines[body] = tomlkit.dumps(table).split("\n")[:-1]


def _remove_lines(lines: list[str], span: slice) -> None:
    comments = [line for line in lines[span] if _is_comment(line)]
    spare_blank = not comments and span.start > 0 and not lines[span.start - 1].strip()
    lines[span.start - spare_blank : span.stop] = comments


def _sortable(place: Place) -> list[tuple[bool, str | int]]:
    return [(isinstance(step, int), step) for step in place]


def _table_at(data: Any, place: Place) -> Any:
    for step in place:
        if isinstance(step, str):
            data.setdefault(step, {})
        data = data[step]
    return data


def _is_comment(line: str) -> bool:
    return line.lstrip().startswith("#")


def _span(lines: Sequence[str], headers: Mapping[Place, int], place: Place, *, with_subtables: bool) -> slice | None:
    """A table's lines, from its header to its last key. Comments below that belong to what follows."""
    names = r"\s*\.\s*".join(re.escape(step) for step in place if isinstance(step, str))
    header = headers.get(place) if place else 0
    # The header of [input.ddp] also counts as that of `input`, which then has no lines of its own.
    if header is None or (place and re.match(rf"\s*\[+\s*{names}\s*\.", lines[header - 1])):
        return None
    stop = header
    for index in range(header, len(lines)):
        line = lines[index]
        if re.match(r"\s*\[+\s*[A-Za-z_\"']", line) and not (
            with_subtables and re.match(rf"\s*\[+\s*{names}\s*\.", line)
        ):
            break
        stop = index + 1 if line.strip() and not _is_comment(line) else stop
    return slice(max(0, header - 1), stop)
