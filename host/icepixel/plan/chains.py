"""Strips that follow one another on a port."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from icepixel_common.userfile import Place, TomlFile, normal_name

from ..driver.chips import Chip
from .schema import StripTable


class Link(NamedTuple):
    place: Place
    table: StripTable
    chip: Chip


def with_inherited_ports(tables: Sequence[Any]) -> list[Any]:
    """The raw [[strip]] tables, where one with `after` has the board and port of the strip before it by default."""

    def text(raw: Any, key: str) -> str | None:
        return normal_name(raw[key]) if isinstance(raw, dict) and isinstance(raw.get(key), str) else None

    filled = list(tables)
    followers: dict[str | None, list[int]] = {}
    for index, raw in enumerate(tables):
        followers.setdefault(text(raw, "after"), []).append(index)
    heads = followers.pop(None, [])
    while heads:
        before = filled[heads.pop()]
        for index in followers.pop(text(before, "name"), []):
            filled[index] = {key: before[key] for key in ("board", "port") if key in before} | filled[index]
            heads.append(index)
    # What is left has a mistake in `after`, which is enough to report.
    for indexes in followers.values():
        for index in indexes:
            filled[index] = {"port": 0} | filled[index]
    return filled


def check_links(file: TomlFile, links: Sequence[Link], boards: Sequence[str], names: Collection[str]) -> None:
    """`boards` has each link's board, and `names` every strip's name, even those with mistakes."""
    by_name = {link.table.name: (link, board) for link, board in zip(links, boards, strict=True)}
    next_of: dict[str, str] = {}
    for link, board in by_name.values():
        table, after = link.table, (*link.place, "after")
        if table.after is None:
            continue
        if table.after not in names:
            file.note(after, f"there is no strip {table.after!r}. {file.suggest(table.after, names)}")
        elif next_of.setdefault(table.after, table.name) != table.name:
            file.note(after, f"strip {next_of[table.after]!r} is after that one already. A chain cannot fork.")
        elif table.after in by_name:
            before, its_board = by_name[table.after]
            if (its_board, before.table.port) != (board, table.port):
                file.note(after, f"{table.after!r} is on board {its_board!r}, port {before.table.port}. Use the same.")
            elif table.fixed_id is not None or before.table.fixed_id is not None:
                file.note(after, "a chain answers with one fixed_id. Leave that out, or describe it as one strip.")
            elif not _can_follow(before, link):
                file.note(after, f"a chain has one timing, format and setup, and those of {table.after!r} differ.")
    reached = {name for name, (link, _) in by_name.items() if link.table.after not in by_name}
    for name in list(reached):
        while (name := next_of.get(name, "")) and name not in reached:
            reached.add(name)
    for name in sorted(by_name.keys() & set(next_of.values()) - reached):
        file.note(
            (*by_name[name][0].place, "after"), "this chain has no start. Put one of its strips first on the port."
        )


def _can_follow(before: Link, link: Link) -> bool:
    return (wire_format(before.chip), before.table.setup) == (wire_format(link.chip), link.table.setup)


def wire_format(chip: Chip) -> tuple[object, ...]:
    """What all chips of a chain must have in common."""
    return chip.ticks, chip.inverted, chip.bits, chip.preamble, chip.trailer, chip.first_byte_max, chip.gen2


def as_one_strip(chain: Sequence[tuple[Chip, int]]) -> tuple[Chip, int]:
    """The chip and the length with which a board drives those chips and lengths in a row."""
    refresh_ms = min((each.refresh_ms for each, _ in chain if each.refresh_ms), default=None)
    chip = replace(chain[0][0], reset_us=max(each.reset_us for each, _ in chain), refresh_ms=refresh_ms)
    if any(len(each.order) != len(chip.order) for each, _ in chain):
        chip = replace(chip, order="W")  # a value at a time
    return chip, sum(leds * len(each.order) for each, leds in chain) // len(chip.order)
