"""Gives each string of a show a port of ours. Ports count from 0, through all boards."""

from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import count
from typing import NamedTuple

from icepixel_gateware.protocol import PORTS

from ...driver.chips import Chip
from .setup import Prop, String

#: A wire that takes no longer keeps up with 40 frames a second. Its reset is in it.
_FRAME_US = 25_000


@dataclass(eq=False)
class Run:
    """A string on its way to being a strip."""

    prop: Prop
    string: String
    chip: Chip
    #: By which an update knows it again.
    name: str
    port: int = -1
    #: On a port, the lowest comes first.
    rank: tuple[int, int] = 0, 0

    @property
    def show_port(self) -> int | None:
        """From 1, as the show counts."""
        return None if self.string.port is None else self.string.port + 1

    @property
    def wire_us(self) -> float:
        return self.chip.frame_bytes(self.string.leds_with_nulls) * 8 * self.chip.period_ns / 1000

    def can_follow(self, other: "Run") -> bool:
        return self.chip.name == other.chip.name


class Plug(NamedTuple):
    """Where a string is plugged in."""

    #: None if the show gave none.
    show_port: int | None
    port: int
    place_in_chain: int


class Wiring(NamedTuple):
    """What is plugged in already."""

    #: By the strings' names.
    plugs: Mapping[str, Plug]
    #: The ports of strips that the show does not know.
    others: Collection[int]
    boards: int


def assign_ports(runs: Sequence[Run], wiring: Wiring, *, pack: bool) -> None:
    """`runs` is in the order of the channels. With `pack`, the show's ports are numbered anew, without gaps."""
    plugs = {} if pack else wiring.plugs
    for run in runs:
        # While the show does not move a string, it stays where it is, whoever has put it there.
        if (plug := plugs.get(run.name)) and plug.show_port == run.string.port:
            run.port, run.rank = plug.port, (0, run.string.rank) if run.show_port else (1, plug.place_in_chain)
    placed = [run for run in runs if run.port >= 0]
    taken = {*wiring.others, *(run.port for run in placed)}
    ours = {run.string.port: run.port for run in reversed(placed)}
    new_ports = sorted({run.string.port for run in runs if run.string.port is not None} - ours.keys())
    for port in new_ports:
        usual = None if pack else _usual_port(port, plugs.values(), wiring.boards)
        if usual is not None and usual not in taken:
            taken.add(ours.setdefault(port, usual))
    for port in new_ports:
        if port not in ours:
            taken.add(ours.setdefault(port, next(_free(taken))))
    for run in runs:
        if run.port < 0 and run.string.port is not None:
            run.port, run.rank = ours[run.string.port], (0, run.string.rank)
    boards = {port // PORTS for port in taken} | set(range(1 if pack else wiring.boards))
    shows_wires = {run.port for run in runs if run.show_port}
    kept = [run for run in placed if run.port not in shows_wires]
    _choose([run for run in runs if run.port < 0], kept, taken, boards)


def _usual_port(show_port: int, plugs: Collection[Plug], boards: int) -> int | None:
    """The one that it had, or else its own number. Where ports were packed, it opens no board for that."""
    had = [plug.port for plug in plugs if plug.show_port == show_port]
    is_packed = any(plug.show_port not in (None, plug.port) for plug in plugs)
    return had[0] if had else None if is_packed and show_port // PORTS >= boards else show_port


def _choose(runs: list[Run], kept: Sequence[Run], taken: set[int], boards: set[int]) -> None:
    """Each gets a port of its own while there are enough. A board is only added where chains would be too slow."""

    def free() -> list[int]:
        return [
            port for board in sorted(boards) for port in range(board * PORTS, (board + 1) * PORTS) if port not in taken
        ]

    if len(_chains(runs, _FRAME_US)) > len(free()):
        runs = _behind_kept_ones(runs, kept)
    needed = len(_chains(runs, _FRAME_US))
    while len(free()) < needed:
        boards.add(next(_free(boards)))
    ports, too_short, long_enough = free(), -1, _FRAME_US
    while long_enough - too_short > 1:  # the shortest chains that fit
        middle = (too_short + long_enough) // 2
        if len(_chains(runs, middle)) <= len(ports):
            long_enough = middle
        else:
            too_short = middle
    for port, chain in zip(ports, _chains(runs, long_enough), strict=False):
        for place, run in enumerate(chain):
            run.port, run.rank = port, (1, place)


def _chains(runs: Sequence[Run], most_us: float) -> list[list[Run]]:
    chains: list[list[Run]] = []
    used_us = 0.0
    for run in runs:
        if not chains or used_us + run.wire_us > most_us or not run.can_follow(chains[-1][-1]):
            chains.append([])
            used_us = run.chip.reset_us
        chains[-1].append(run)
        used_us += run.wire_us
    return chains


def _behind_kept_ones(runs: Sequence[Run], kept: Sequence[Run]) -> list[Run]:
    """Put runs at the ends of the chains that we chose earlier. Returns those for which there is no room."""
    used_us, last, left = Counter[int](), {run.port: run for run in kept}, []
    for run in kept:
        used_us[run.port] += round(run.wire_us)
    for place, run in enumerate(runs):
        port = min((port for port in last if run.can_follow(last[port])), key=used_us.__getitem__, default=None)
        if port is None or used_us[port] + run.wire_us + run.chip.reset_us > _FRAME_US:
            left.append(run)
        else:
            run.port, run.rank = port, (2, place)
            used_us[port] += round(run.wire_us)
    return left


def _free(taken: Collection[int]) -> Iterator[int]:
    return (number for number in count() if number not in taken)
