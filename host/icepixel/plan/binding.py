"""Decides which scanned strip each `fixed_id` of the file means."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from itertools import takewhile
from typing import NamedTuple, Protocol, TypeVar

from .schema import StripTable


class DetectedStrip(NamedTuple):
    """A strip that answers."""

    board: str
    port: int
    fixed_id: str
    #: What the caller knows it by.
    handle: int
    #: How many LEDs the last scan found, and how many answered when they were last counted.
    leds: int = 0
    answering: int = 0
    #: The dynamic ID, and whether the strip takes only the frames that are sent to that.
    id: int | None = None
    is_addressed: bool = False
    #: The nominal current that it reports.
    current_ma: int | None = None


class Wanted(Protocol):
    @property
    def board(self) -> str: ...
    @property
    def table(self) -> StripTable: ...


_ALIKE = 0.8

W = TypeVar("W", bound=Wanted)


def bind(
    wanted: Sequence[W], detected: Sequence[DetectedStrip], before: Mapping[W, DetectedStrip]
) -> dict[W, DetectedStrip]:
    """Each strip is looked for on its own board and port first, and followed elsewhere only if it is unique."""
    bound: dict[W, DetectedStrip] = {}
    free = dict.fromkeys(detected)
    on_port = defaultdict(list)
    for strip in detected:
        on_port[strip.board, strip.port].append(strip)

    def take(one: W, strip: DetectedStrip) -> None:
        bound[one] = strip
        del free[strip]

    def at_home(one: W) -> list[DetectedStrip]:
        return [strip for strip in on_port[one.board, one.table.port] if strip in free]

    def take_unique(candidates: Mapping[W, Sequence[DetectedStrip]]) -> None:
        claims = [strip for options in candidates.values() for strip in options]
        for one, options in candidates.items():
            if len(options) == 1 and claims.count(options[0]) == 1:
                take(one, options[0])

    # Twins stay as they were, and otherwise pair up in order.
    for one in wanted:
        if before.get(one) in at_home(one) and before[one].fixed_id == one.table.fixed_id:
            take(one, before[one])
    for one in wanted:
        if one not in bound and (same := [s for s in at_home(one) if s.fixed_id == one.table.fixed_id]):
            take(one, same[0])
    # A broken chain reports only the start of its ID, and a lengthened one more than the file has.
    take_unique({one: [s for s in at_home(one) if _agree(s.fixed_id, one)] for one in wanted if one not in bound})
    take_unique({one: [s for s in free if s.fixed_id == one.table.fixed_id] for one in wanted if one not in bound})
    return bound


def replacements(missing: Mapping[W, tuple[str, int]], strangers: Iterable[DetectedStrip]) -> dict[DetectedStrip, W]:
    """Which missing strip, on its board and port, each stranger probably is after a repair."""
    on_port: dict[tuple[str, int], tuple[list[W], list[DetectedStrip]]] = defaultdict(lambda: ([], []))
    for one, port in missing.items():
        on_port[port][0].append(one)
    for stranger in strangers:
        on_port[stranger.board, stranger.port][1].extend([stranger] * bool(stranger.fixed_id))
    offers: dict[DetectedStrip, W] = {}
    for gone, new in on_port.values():
        pairs = [(_likeness(one.table.fixed_id or "", other.fixed_id), one, other) for one in gone for other in new]
        for likeness, one, other in sorted(pairs, key=lambda pair: -pair[0]):
            # A whole new strip is like none, and can only be matched as the last one left.
            if one in gone and other in new and (likeness >= _ALIKE or len(gone) == len(new) == 1):
                offers[other] = one
                gone.remove(one)
                new.remove(other)
    return offers


def _likeness(old: str, new: str) -> float:
    """The share of digits that stayed, where LEDs were replaced, or cut out in one place."""
    forwards, backwards = list(map(str.__eq__, old, new)), map(str.__eq__, old[::-1], new[::-1])
    ends = sum(takewhile(bool, forwards)) + sum(takewhile(bool, backwards))
    return max(ends, sum(forwards)) / max(len(old), len(new))


def _agree(found: str, one: Wanted) -> bool:
    written = one.table.fixed_id or ""
    return found.startswith(written) or written.startswith(found)
