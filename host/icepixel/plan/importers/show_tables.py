"""The strips, layouts, chips and shapes that a show makes, as if there were no file yet."""

import json
import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby, pairwise
from pathlib import Path
from typing import Any

import numpy as np

from icepixel_common.userfile import normal_name
from icepixel_gateware.protocol import PORTS

from ...board.session import check_frame_size
from ...driver.chips import CHIPS, Chip
from ...errors import BadValue
from ..draft import shape_path
from ..schema import MAX_BOARDS, MAX_PIXELS
from .chips import chip_for
from .ports import Run, Wiring, assign_ports
from .setup import ControllerSetup, Places, Prop, Reason, String

#: The picture is this many LED pitches across at most, however far apart the props are.
_WIDEST = 1000
_TOO_LARGE = Reason("does not fit into its board's frame", "Split it into more strings, or move it to other ports.")
_BEHIND = Reason("is behind a prop that was left out", "Mend that one, or give this one another port.")
_TOO_MANY = Reason("is beyond what one installation can have", "Put it on another controller.")

Keys = dict[str, Any]


class ShowTables:
    """Strips have the show's names, and neither a board nor a port: `wires` has those."""

    def __init__(self, setup: ControllerSetup, site: Path) -> None:
        self._setup, self._site = setup, site
        self.strips: dict[Run, Keys] = {}
        self.layouts: list[Keys] = []
        self.chips: dict[str, Chip] = {}
        #: The text of each, by its path.
        self.shapes: dict[str, str] = {}
        self._uses: Counter[str] = Counter()
        #: By port, in the order of the wire.
        self.wires: dict[int, list[Run]] = {}
        self._unit = 1.0
        self._names: dict[Prop, str] = {}
        self._runs: dict[Prop, list[Run]] = {}
        for prop in self._drivable(setup.props):
            self._names[prop] = name = self._unique(prop.name)
            self._runs[prop] = [
                Run(prop, string, _chip(string), self._unique(f"{name} {number}") if len(prop.strings) > 1 else name)
                for number, string in enumerate(prop.strings, 1)
            ]

    @property
    def runs(self) -> list[Run]:
        return [run for each in self._runs.values() for run in each]

    def lay_out(self, wiring: Wiring, *, pack: bool) -> None:
        """Give the runs ports, and make the tables of those that fit."""
        assign_ports(self.runs, wiring, pack=pack)
        runs = self._fitting(self._runs)
        ordered = sorted((run for each in runs.values() for run in each), key=lambda run: (run.port, run.rank))
        self.wires = {port: list(wire) for port, wire in groupby(ordered, lambda run: run.port)}
        places = {prop: prop.places() for prop in runs}
        self._unit = _unit([each for each in places.values() if each is not None])
        for prop, own_runs in runs.items():
            self._add(self._names[prop], own_runs, places[prop])
        for wire in self.wires.values():
            self._fill_last_chip(wire)

    def _drivable(self, props: Sequence[Prop]) -> list[Prop]:
        """Behind one that is not, the places of the LEDs are not known."""
        drivable, leds = [], 0
        cut_at: dict[int | None, int] = {}
        for prop in props:
            reason = next(filter(None, map(_why_not, prop.strings)), None)
            if reason is None and leds + sum(string.leds_with_nulls for string in prop.strings) > MAX_PIXELS:
                reason = _TOO_MANY
            if reason is None:
                drivable.append(prop)
                leds += sum(string.leds_with_nulls for string in prop.strings)
                continue
            self._setup.leave_out(prop.name, reason)
            for string in prop.strings:
                cut_at[string.port] = min(string.rank, cut_at.get(string.port, string.rank))
        cut_at.pop(None, None)
        behind = {
            p for p in drivable if any(string.rank > cut_at.get(string.port, string.rank) for string in p.strings)
        }
        for prop in filter(behind.__contains__, drivable):
            self._setup.leave_out(prop.name, _BEHIND)
        return [prop for prop in drivable if prop not in behind]

    def _fitting(self, runs: dict[Prop, list[Run]]) -> dict[Prop, list[Run]]:
        fitting, cut_ports = {}, set[int]()
        port_bytes, board_bytes = Counter[int](), Counter[int]()
        for prop, own in runs.items():
            by_port, by_board, reason = Counter[int](), Counter[int](), None
            for run in own:
                by_port[run.port] += (size := run.chip.frame_bytes(run.string.leds_with_nulls))
                by_board[run.port // PORTS] += size
            try:
                for port, size in by_port.items():
                    check_frame_size(port_bytes[port] + size, board_bytes[port // PORTS] + by_board[port // PORTS])
            except BadValue:
                reason = _TOO_LARGE
            if max(by_board) >= MAX_BOARDS:
                reason = _TOO_MANY
            elif reason is None and cut_ports & by_port.keys():
                reason = _BEHIND
            if reason is None:
                fitting[prop] = own
                port_bytes.update(by_port)
                board_bytes.update(by_board)
            else:
                self._setup.leave_out(prop.name, reason)
                cut_ports.update(run.port for run in own if run.string.port is not None)
        return fitting

    def _unique(self, name: str) -> str:
        stem = name = normal_name("".join(c if c.isprintable() else " " for c in name)) or "unnamed"
        while name in self._uses:
            self._uses[stem] += 1
            name = f"{stem} ({self._uses[stem]})"
        self._uses[name] = 1
        return name

    def _add(self, name: str, runs: Sequence[Run], places: Places | None) -> None:
        strings = [run.string for run in runs]
        inside = [string.stop <= self._setup.channels for string in strings]
        if not all(inside):
            self._setup.notes.append(f"{name!r} reaches beyond the controller's channels. Such strings stay dark.")
        self.strips |= {run: self._strip(run, is_inside) for run, is_inside in zip(runs, inside, strict=True)}
        places = None if places is None else places[: sum(string.pixels for string in strings)]
        if len(strings) > 1 and all(inside) and all(a.stop == b.start for a, b in pairwise(strings)):
            keys = {"name": name, "strips": [run.name for run in runs], "channel": strings[0].start + 1}
            self.layouts.append(keys | self._shape(name, places))
            return
        first = 0
        for run, is_inside in zip(runs, inside, strict=True):
            own = None if places is None else places[first : (first := first + run.string.pixels)]
            if is_inside:
                self.strips[run] |= {"channel": run.string.start + 1, **self._shape(run.name, own)}
            else:
                self.strips[run] |= {"channel": 1}

    def _strip(self, run: Run, is_lit: bool) -> Keys:
        # Programs count many chips as one, and a port has one timing.
        string, options, protocol = run.string, run.string.options, self.wires[run.port][0].string.options.protocol
        found = chip_for(replace(string, options=replace(options, protocol=protocol))) or chip_for(string)
        assert found is not None
        chip, order = found
        if chip.name not in CHIPS:
            self.chips[chip.name] = chip
        leds = string.leds_with_nulls
        nulls = [[0, options.start_nulls - 1], [leds - options.end_nulls, leds - 1]] if is_lit else [[0, leds - 1]]
        brightness, gamma = min(1, max(0, options.brightness)), min(10, max(0.1, options.gamma))
        if (brightness, gamma) != (options.brightness, options.gamma):
            self._setup.notes.append(f"{run.name!r} has a brightness or gamma beyond our range, and gets the nearest.")
        optional = {
            "order": (order, chip.order),
            "white_from_rgb": (len(chip.colours) > string.columns, False),
            "skip": ([span for span in nulls if span[0] <= span[1]], []),
            "group": (options.group, 1),
            "zigzag": (options.zigzag, 1),
            "reverse": (options.reverse, False),
            "brightness": (brightness, 1),
            "gamma": (gamma, 1),
        }
        return {"chip": chip.name, "leds": leds} | {
            k: value for k, (value, usual) in optional.items() if value != usual
        }

    def _fill_last_chip(self, wire: Sequence[Run]) -> None:
        """Single colours are the three outputs of a chip each, and a chip shows nothing until it has all three."""
        last, channels = self.strips[wire[-1]], sum(self.strips[run]["leds"] * run.string.columns for run in wire)
        if wire[-1].string.columns == 1 and (spare := -channels % 3):
            last["skip"] = [*last.get("skip", []), [last["leds"], last["leds"] + spare - 1]]
            last["leds"] += spare

    def _shape(self, name: str, places: Places | None) -> Keys:
        if places is None or np.isnan(places).all():
            return {}
        places = np.clip(places * [1, -1, -1] / self._unit, -1e5, 1e5)
        corner = np.nanmin(places, axis=0)
        size = (np.nanmax(places, axis=0) - corner).round(2)
        keys: Keys = {"at": (corner.round(1) + 0)[: 3 if corner[2].round(1) else 2].tolist()}
        if len(places) > 1:
            axes = 3 if size[2] else 2
            points = (places - corner).round(2)[:, :axes].tolist()
            text = json.dumps([None if math.isnan(point[0]) else {"point": point} for point in points])
            # Seen from the bottom, a point's own axes are ours.
            keys |= {"size": size[:axes].tolist()} | ({"view": "bottom"} if size[2] else {})
            keys |= {"points": shape_path(self._site, name, text)}
            self.shapes[keys["points"]] = text
        return keys


def _chip(string: String) -> Chip:
    found = chip_for(string)
    assert found is not None
    return found[0]


def _why_not(string: String) -> Reason | None:
    options = string.options
    if (found := chip_for(string)) is None:
        finding = f"is for {options.protocol[:40]!r} in the order {options.order[:10]!r}, which we cannot drive"
        return Reason(finding, "If its LEDs take one data wire, choose their protocol and order in the show.")
    try:
        check_frame_size(found[0].frame_bytes(string.leds_with_nulls), 0)
    except BadValue:
        return _TOO_LARGE
    return None


def _unit(shapes: Sequence[Places]) -> float:
    """The usual distance between neighbouring LEDs."""
    steps = np.concatenate([[], *(np.linalg.norm(np.diff(places, axis=0), axis=1) for places in shapes)])
    everything = np.concatenate([np.zeros((0, 3)), *shapes])
    everything = everything[~np.isnan(everything[:, 0])]
    width = np.ptp(everything, axis=0).max() if len(everything) else 0
    return float(max(np.median(steps[steps > 0]) if (steps > 0).any() else 1, width / _WIDEST))
