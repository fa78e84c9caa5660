"""An installation as its file describes it, checked and laid out on the canvas."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from icepixel_common.userfile import beside
from icepixel_gateware.protocol import STEP_NS

from ..board.port import Port, StripState
from ..driver.chips import Chip
from ..driver.job import frame_jobs
from ..gen2.setup import MAX_GAIN, current_share
from ..link.connection import identity
from .chains import as_one_strip
from .listeners import FppInput, Inputs, Web
from .player_tables import PlayerTable, PlaylistTable, ScheduleTable
from .schema import BoardTable, Colour, StripTable, SupplyTable

#: Tells one physical board from another, whatever a plan calls it.
BoardKey = str


@dataclass(eq=False)
class Area:
    """A named run of canvas pixels: one strip, or a layout of several."""

    name: str
    #: The first canvas channel, and how many each pixel has.
    start: int
    columns: int
    #: For each pixel x to the right, y down and z away, in LED pitches. NaN where it has no place.
    points: NDArray[np.float32]

    @property
    def positions(self) -> NDArray[np.float32]:
        """As they are seen from the front."""
        return self.points[:, :2]

    @property
    def stop(self) -> int:
        return self.start + self.columns * len(self.positions)


@dataclass(eq=False)
class PlannedStrip:
    """A strip of the file."""

    table: StripTable
    board: str
    chip: Chip
    supply: str | None
    area: Area
    #: For each LED its pixel in the area, or -1 if it stays dark.
    pixels: NDArray[np.intp]

    @property
    def name(self) -> str:
        return self.table.name

    @property
    def real_leds(self) -> int:
        return self.table.leds - self.table.cut_off

    @property
    def idle_ma(self) -> float:
        return self.chip.idle_ma * self.table.leds

    def channel_ma(self, *, trust_gain: bool) -> NDArray[np.float64]:
        """What each value of one LED draws at full, in wire order."""
        chip = self.chip
        gains = self.table.gain if trust_gain and self.table.gain else [MAX_GAIN] * 3
        shares = [current_share(gains["RGB".index(colour)]) for colour in chip.order] if chip.gen2 else 1
        white_ma = chip.channel_ma if chip.white_ma is None else chip.white_ma
        others = {"W": white_ma, "C": white_ma, "X": 0}
        return np.array([others.get(colour, chip.channel_ma) for colour in chip.order], float) * shares


@dataclass(eq=False)
class Plan:
    path: Path
    text: str
    #: What TOML makes of that. Nobody changes it.
    data: Mapping[str, Any]
    #: Their URLs have absolute rig paths.
    boards: list[BoardTable]
    channels: int
    #: The built-in ones and its own, by name.
    chips: Mapping[str, Chip]
    areas: list[Area]
    outputs: list[PlannedStrip]
    supplies: list[SupplyTable]
    colour: Colour
    inputs: Inputs
    web: Web | None
    player: PlayerTable
    playlists: Mapping[str, PlaylistTable]
    schedule: list[ScheduleTable]
    #: What works, but perhaps not as the user expects.
    warnings: list[str]
    #: Where the canvas begins in the whole show, from 1, if the file says.
    start_channel: int | None = None
    #: Whether it has a strip that is only being tried, and may have the wrong chip.
    is_trial: bool = False
    #: Whether it only keeps the page up, because no version of the file can be run.
    is_stand_in: bool = False

    @property
    def names(self) -> set[str]:
        """Those of the strips and the layouts."""
        return {output.name for output in self.outputs} | {area.name for area in self.areas}

    @property
    def shows_folder(self) -> Path:
        """The player and the FPP remote share it."""
        return beside(self.path, self.player.folder or (self.inputs.fpp or FppInput()).folder)

    @property
    def shows_offset(self) -> int | None:
        """For the sequences in that folder. None leaves it to `start_channel`, and to each file."""
        return self.inputs.fpp.offset if self.inputs.fpp and self.inputs.fpp.has_offset else None

    def offset_or_own(self, offset: int | None) -> int | None:
        """For playing a file. None leaves it to `start_channel`, and to the file."""
        return 0 if offset is None and self.start_channel is None else offset

    @cached_property
    def outputs_by_port(self) -> dict[str, dict[int, list[PlannedStrip]]]:
        """The outputs by board and port, with chains in the order of their wire."""
        by_board: dict[str, dict[int, list[PlannedStrip]]] = {board.name: {} for board in self.boards}
        after = {output.table.after: output for output in self.outputs}
        for first in self.outputs:
            output = first if first.table.after is None else None
            while output is not None:
                by_board[output.board].setdefault(output.table.port, []).append(output)
                output = after.get(output.name)
        return by_board

    @cached_property
    def points(self) -> NDArray[np.float32]:
        """Those of all areas in turn. It cannot be changed."""
        points = np.concatenate([np.zeros((0, 3), np.float32), *(area.points for area in self.areas)])
        points.flags.writeable = False
        return points

    @cached_property
    def bounds(self) -> tuple[NDArray[np.float32], NDArray[np.float32]]:
        """The top left pixel's position, and the width and height of it all, in LED pitches."""
        places = self.points[~np.isnan(self.points[:, 0]), :2]
        if not len(places):
            return np.zeros(2, np.float32), np.ones(2, np.float32)
        return places.min(axis=0), np.ptp(places, axis=0) + 1

    @cached_property
    def board_keys(self) -> dict[str, BoardKey]:
        """By the boards' names."""
        devices = {board.name: identity(board.url or "") for board in self.boards}
        uses = Counter(devices.values())
        keys = {}
        for name, (scheme, where) in devices.items():
            # Each use of a virtual URL makes a board of its own.
            is_unique = scheme is None or (where and uses[scheme, where] == 1)
            keys[name] = f"{scheme}:{where}" if is_unique else f"{scheme}:{where}:{name}"
        return keys

    @cached_property
    def plain_strips(self) -> dict[str, dict[int, tuple[Chip, int]]]:
        """By board and port, what is driven without being listened to."""
        return {
            board: {
                port: as_one_strip([(output.chip, output.table.leds) for output in outputs])
                for port, outputs in ports.items()
                if outputs[0].table.fixed_id is None
            }
            for board, ports in self.outputs_by_port.items()
        }

    def shares_its_port(self, output: PlannedStrip) -> bool:
        """Whether it is on a Y-cable."""
        return output.table.fixed_id is not None and len(self.outputs_by_port[output.board][output.table.port]) > 1

    @cached_property
    def overloadable_supplies(self) -> set[str]:
        """The names of those that full white would overload."""
        worst_ma: dict[str | None, float] = defaultdict(float)
        for output in self.outputs:
            led_ma = output.chip.led_ma(output.channel_ma(trust_gain=False))
            worst_ma[output.supply] += output.idle_ma + output.table.leds * led_ma
        return {supply.name for supply in self.supplies if worst_ma[supply.name] > supply.limit_ma}

    def frame_rate(self, board: str) -> float | None:
        """What that board's wires can carry, or None if it has no strips."""
        ports = {number: _as_port(outputs).picture() for number, outputs in self.outputs_by_port[board].items()}
        steps = sum(job.least_steps for job in frame_jobs(ports))
        return 1e9 / (steps * STEP_NS) if steps else None


def _as_port(outputs: Sequence[PlannedStrip]) -> Port:
    port, strips = Port(), [(output.chip, output.table.leds) for output in outputs]
    port.addressed = outputs[0].table.fixed_id is not None
    for strip_id, (chip, leds) in enumerate(strips if port.addressed else [as_one_strip(strips)], 1):
        strip = StripState(outputs[0].table.port, chip, leds, id=strip_id)
        strip.picture = bytes(strip.byte_count)
        port.strips.append(strip)
    return port
