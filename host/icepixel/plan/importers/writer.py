"""From what an importer has found to an installation file, and the shapes beside it."""

import json
import re
import shutil
import tempfile
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import tomlkit

from icepixel_common.userfile import normal_name
from icepixel_gateware.protocol import PORTS

from ...board.session import check_frame_size
from ...driver.chips import CHIPS, Chip
from ...errors import BadValue, Error
from ..loader import load_plan
from ..plan import Plan
from ..recording import url_in
from ..saving import save_text
from ..schema import FORMAT_VERSION, MAX_BOARDS, ChipTable
from .chips import chip_for
from .setup import ControllerSetup, Places, Prop, String

#: The picture is this many LED pitches across at most, however far apart the props are.
_WIDEST = 1000


class _Tables:
    """The tables of the file, but for its boards."""

    def __init__(self, setup: ControllerSetup, shapes_folder: str) -> None:
        self._setup, self._shapes_folder = setup, shapes_folder
        self.strips: list[dict[str, Any]] = []
        self.layouts: list[dict[str, Any]] = []
        self.chips: dict[str, Chip] = {}
        #: The names of the files, by their text.
        self.shapes: dict[str, str] = {}
        self._names: set[str] = set()
        self._wires: dict[int, list[tuple[String, Chip, dict[str, Any]]]] = {}
        self._board_bytes: Counter[int] = Counter()
        #: Ports on which something was left out, so that the places of the LEDs behind it are not known.
        self._cut_ports: set[int] = set()
        props = [prop for prop in setup.props if self._fits(prop)]
        self._unit = _unit([prop.places for prop in props if prop.places is not None])
        for prop in props:
            self._add(prop)
        for wire in self._wires.values():
            self._link(wire)

    def _fits(self, prop: Prop) -> bool:
        reason, sizes = None, Counter[int]()
        for string in prop.strings:
            options = string.options
            if (found := chip_for(string)) is None:
                reason = f"is for {options.protocol[:40]!r} in the order {options.order[:10]!r}, which we cannot drive"
            elif string.port in self._cut_ports or string.port >= PORTS * MAX_BOARDS:
                reason = "is behind a prop that was left out"
            else:
                leds = options.start_nulls + string.leds + options.end_nulls
                sizes[string.port] += found[0].frame_bytes(leds)
        total = self._board_bytes + sizes
        try:
            for port in sizes:
                check_frame_size(total[port], sum(total[n] for n in total if n // PORTS == port // PORTS))
        except BadValue:
            reason = "does not fit into its board's frame"
        if reason is not None:
            self._setup.leave_out(prop.name, reason)
            self._cut_ports.update(string.port for string in prop.strings)
        else:
            self._board_bytes = total
        return reason is None

    def _unique(self, name: str) -> str:
        stem = name = normal_name("".join(c if c.isprintable() else " " for c in name)) or "unnamed"
        number = 1
        while name in self._names:
            name = f"{stem} ({(number := number + 1)})"
        self._names.add(name)
        return name

    def _add(self, prop: Prop) -> None:
        strings, name = prop.strings, self._unique(prop.name)
        inside = [string.stop <= self._setup.channels for string in strings]
        if not all(inside):
            self._setup.notes.append(f"{name!r} reaches beyond the controller's channels. Such strings stay dark.")
        names = [name] if len(strings) == 1 else [self._unique(f"{name} {n + 1}") for n in range(len(strings))]
        tables = [self._strip(*each) for each in zip(names, strings, inside, strict=True)]
        self.strips += tables
        places = None if prop.places is None else prop.places[: sum(string.pixels for string in strings)]
        if len(strings) > 1 and all(inside) and all(a.stop == b.start for a, b in pairwise(strings)):
            self.layouts.append(
                {"name": name, "strips": names, "channel": strings[0].start + 1, **self._shape(name, places)}
            )
            return
        first = 0
        for table, string, is_inside in zip(tables, strings, inside, strict=True):
            own = None if places is None else places[first : (first := first + string.pixels)]
            table |= {"channel": string.start + 1, **self._shape(table["name"], own)} if is_inside else {"channel": 1}

    def _strip(self, name: str, string: String, is_lit: bool) -> dict[str, Any]:
        # Programs count many chips as one, and a port has one timing.
        first, options = self._wires.get(string.port, [(string,)])[0][0], string.options
        found = chip_for(replace(string, options=replace(options, protocol=first.options.protocol)))
        assert found is not None
        chip, order = found
        if chip.name not in CHIPS:
            self.chips[chip.name] = chip
        leds = options.start_nulls + string.leds + options.end_nulls
        nulls = [[0, options.start_nulls - 1], [leds - options.end_nulls, leds - 1]] if is_lit else [[0, leds - 1]]
        brightness, gamma = min(1, max(0, options.brightness)), min(10, max(0.1, options.gamma))
        if (brightness, gamma) != (options.brightness, options.gamma):
            self._setup.notes.append(f"{name!r} has a brightness or gamma beyond our range, and gets the nearest.")
        table = {"name": name, "board": f"board{string.port // PORTS + 1}", "port": string.port % PORTS}
        table |= {"chip": chip.name, "leds": leds}
        optional = {
            "order": (order, chip.order),
            "skip": ([span for span in nulls if span[0] <= span[1]], []),
            "group": (options.group, 1),
            "zigzag": (options.zigzag, 1),
            "reverse": (options.reverse, False),
            "brightness": (brightness, 1),
            "gamma": (gamma, 1),
        }
        table |= {key: value for key, (value, default) in optional.items() if value != default}
        self._wires.setdefault(string.port, []).append((string, chip, table))
        return table

    def _link(self, wire: list[tuple[String, Chip, dict[str, Any]]]) -> None:
        if self._setup.follows_channels:
            wire.sort(key=lambda link: link[0].start)
        for (_, _, before), (_, _, table) in pairwise(wire):
            table["after"] = before["name"]
        # Single colours are the three outputs of a chip each, and a chip shows nothing until it has all three.
        string, _, last = wire[-1]
        if spare := -sum(table["leds"] * s.columns for s, _, table in wire) % 3 * (string.columns == 1):
            last["skip"] = [*last.get("skip", []), [last["leds"], last["leds"] + spare - 1]]
            last["leds"] += spare

    def _shape(self, name: str, places: Places | None) -> dict[str, Any]:
        if places is None or np.isnan(places).all():
            return {}
        places = np.clip(places * [1, -1] / self._unit, -1e5, 1e5)
        corner = np.nanmin(places, axis=0)
        keys: dict[str, Any] = {"at": corner.round(1).tolist()}
        if len(places) > 1:
            points = [None if np.isnan(x) else {"point": [x, y]} for x, y in (places - corner).round(2).tolist()]
            stem = re.sub(r"[^a-z0-9]+", "-", name.lower()).strip("-")[:40]
            file = self.shapes.setdefault(json.dumps(points), f"{len(self.shapes) + 1}-{stem}.json")
            keys |= {"size": (np.nanmax(places, axis=0) - corner).round(2).tolist()}
            keys |= {"points": f"{self._shapes_folder}/{file}"}
        return keys


def _unit(shapes: Sequence[Places]) -> float:
    """The usual distance between neighbouring LEDs."""
    steps = np.concatenate([[], *(np.linalg.norm(np.diff(places, axis=0), axis=1) for places in shapes)])
    everything = np.concatenate([np.zeros((0, 2)), *shapes])
    everything = everything[~np.isnan(everything[:, 0])]
    width = np.ptp(everything, axis=0).max() if len(everything) else 0
    return float(max(np.median(steps[steps > 0]) if (steps > 0).any() else 1, width / _WIDEST))


def _text(setup: ControllerSetup, tables: _Tables, boards: dict[str, str | None]) -> str:
    def section(heading: str, keys: dict[str, Any]) -> str:
        return f"\n{heading}\n{tomlkit.dumps({key: value for key, value in keys.items() if value is not None})}"

    comments = [f"Imported from {setup.name!r}."]
    comments += [f"Left out, since it {why}: {name!r}" for why, names in setup.left_out.items() for name in names]
    text = "".join(f"# {comment}\n" for comment in comments)
    text += f"version = {FORMAT_VERSION}\nchannels = {setup.channels}\n"
    text += "".join(section("[[board]]", {"name": name, "url": url}) for name, url in boards.items())
    text += '\n# Only this computer can send. To open it to the network, write listen = "0.0.0.0".'
    text += section(f"[input.{setup.input[0]}]", {"listen": "127.0.0.1", **setup.input[1]})
    for chip in tables.chips.values():
        text += section("[[chip]]", ChipTable.describing(chip))
    text += "".join(section("[[strip]]", table) for table in tables.strips)
    return text + "".join(section("[[layout]]", table) for table in tables.layouts)


def write_site(setup: ControllerSetup, path: Path, urls: Sequence[str], *, overwrite: bool) -> Plan:
    """`urls` are those of the first boards. Nothing is written unless the result loads."""
    shapes_folder = path.with_name(f"{path.stem}-shapes")
    tables = _Tables(setup, shapes_folder.name)
    for existing in [path, *[shapes_folder] * bool(tables.shapes)]:
        if existing.exists() and not overwrite:
            raise Error(f"{existing} exists. Choose another --out, or add --force to replace it.")

    numbers = sorted({int(table["board"][5:]) for table in tables.strips} | set(range(1, len(urls) + 1))) or [1]
    unnamed = [number for number in numbers if number > len(urls) and len(numbers) > 1]
    if unnamed:
        setup.notes.append("Give each board's serial number as its url, or with --board. `icepixel boards` lists them.")

    def boards(file: Path) -> dict[str, str | None]:
        named = {number: url_in(file, url) for number, url in enumerate(urls, 1)}
        return {f"board{n}": named.get(n, f"serial-of-board{n}" if unnamed else None) for n in numbers}

    try:
        with tempfile.TemporaryDirectory() as scratch:
            trial = Path(scratch) / path.name
            (trial_shapes := trial.with_name(shapes_folder.name)).mkdir()
            for text, name in tables.shapes.items():
                (trial_shapes / name).write_bytes(text.encode())
            try:
                plan = load_plan(trial, _text(setup, tables, boards(trial)))
            except Error as error:
                problems = str(error).replace(f"{trial}:", "line ")
                raise Error(
                    f"{setup.name!r} makes no file that can be used, so none is written:\n{problems}"
                ) from error
            path.parent.mkdir(parents=True, exist_ok=True)
            if tables.shapes:
                shutil.copytree(trial_shapes, shapes_folder, dirs_exist_ok=True)
    except OSError as error:
        raise Error(f"Cannot write {path}: {error.strerror or error}. Choose another place.") from error
    save_text(path, _text(setup, tables, boards(path)))
    return plan
