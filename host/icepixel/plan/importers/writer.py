"""Takes a show's props into an installation file, and keeps all that the show does not know."""

import re
import tomllib
from collections.abc import Mapping, Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import tomlkit

from icepixel_common.userfile import Place
from icepixel_gateware.protocol import PORTS

from ...errors import Error
from ..arrangements import PLACING_KEYS
from ..draft import Draft
from ..listeners import parse_address
from ..loader import load_plan
from ..plan import PlannedStrip
from ..recording import url_in
from ..refitting import refitted
from ..schema import FORMAT_VERSION, Arrangement, ChipTable, Imported
from ..toml_text import Values, edit_tables
from ..wording import listed
from .canvas import canvas_keys, keep_start
from .earlier import HEADING, Earlier
from .merging import Merger
from .ports import Run
from .recognising import recognised
from .setup import ControllerSetup
from .show_tables import Keys, ShowTables

_OUR_COMMENTS = re.compile(rf"\A{HEADING}.*\n(# Left out, since .*\n)*")
#: A file to begin with. Its board makes way for the show's.
NO_FILE = f'version = {FORMAT_VERSION}\n\n[[board]]\nname = "board1"\n'


class Wishes(NamedTuple):
    #: Those of the first boards.
    urls: Sequence[str] = ()
    pack: bool = False
    #: Of the file's only board, if the file does not say.
    url_in_use: str | None = None
    #: For an input that has to be added.
    listen: str = "127.0.0.1"


def updated(path: Path, text: str, setup: ControllerSetup, wishes: Wishes) -> Draft:
    """Its notes have the wiring that is new, and all that was left out."""
    plan = load_plan(path, text)
    has_stayed = not setup.is_whole_layout and keep_start(setup, Earlier(plan))
    show = ShowTables(setup, path)
    plan = recognised(plan, show.runs)
    update = _Update(Earlier(plan), setup, show, wishes)
    update.changes |= canvas_keys(plan, setup, wishes.listen, has_stayed=has_stayed)
    comments = [f"{HEADING} {setup.name!r}."]
    comments += [
        f"# Left out, since it {why.finding}: {name!r}" for why, names in setup.left_out.items() for name in names
    ]
    edited = edit_tables(_OUR_COMMENTS.sub("", plan.text), update.changes, update.added)
    draft = refitted(path, plan.text, "\n".join([*comments, edited]))
    return Draft(draft.text, {**update.show.shapes, **draft.new_files}, [*update.notes, *draft.notes, *setup.report()])


class _Update:
    def __init__(self, earlier: Earlier, setup: ControllerSetup, show: ShowTables, wishes: Wishes) -> None:
        self._earlier, self._setup, self._plan = earlier, setup, earlier.plan
        self.show, self._merger = show, Merger(setup)
        self.changes: dict[Place, Values | None] = {}
        self.added: list[tuple[str, Values]] = []
        self.notes: list[str] = []
        names = {prop.name for prop in setup.props}
        #: By the show's names. A strip that was set up by hand becomes the prop of its name.
        by_hand = {o.name: o for o in self._plan.outputs if o.name in names and not o.table.imported}
        self._old = by_hand | earlier.strips
        staying = [output for output in self._plan.outputs if self._stays(output)]
        show.lay_out(earlier.wiring(staying), pack=wishes.pack)
        if not self.show.strips:
            cure = "Check that its props have their start channels on this controller."
            raise Error("\n".join([f"{setup.name!r} has no prop that can be taken over. {cure}", *setup.report()]))

        self._boards = self._put_boards(wishes)
        self.added += [
            ("chip", ChipTable.describing(c)) for name, c in self.show.chips.items() if name not in self._plan.chips
        ]
        self._names = self._our_names(staying)
        self._put_strips(staying)
        self._put_layouts(staying)
        self._note_what_to_check(staying, wishes.listen)

    def _stays(self, output: PlannedStrip) -> bool:
        if (mark := output.table.imported) is None:
            return self._old.get(output.name) is not output
        # FPP's file cannot have a prop without a port.
        return mark.port is None and not self._setup.is_whole_layout and not self._is_in_show(mark.name)

    def _is_in_show(self, name: str) -> bool:
        return any(
            name == prop.name or re.fullmatch(rf"{re.escape(prop.name)} \d+", name) for prop in self._setup.props
        )

    def _put_boards(self, wishes: Wishes) -> dict[int, str]:
        """Returns their names by their numbers."""
        boards = {number: name for name, number in self._earlier.board_numbers.items()}
        needed = {port // PORTS for port in self.show.wires} | set(range(len(wishes.urls)))
        urls = {number: url_in(self._plan.path, url) for number, url in enumerate(wishes.urls)}
        if self._plan.text == NO_FILE and 0 not in needed:
            self.changes["board", 0], boards = None, {}
        is_one = len(needed | boards.keys()) == 1
        unnamed = []
        for index, number in enumerate([*boards, *sorted(needed - boards.keys())]):
            is_new = number not in boards
            name = boards.setdefault(number, f"board{number + 1}")
            url = urls.get(number)
            if url is None and not is_one and (is_new or not self._plan.boards[index].url):
                url = (None if is_new else wishes.url_in_use) or f"serial-of-{name}"
                if url.startswith("serial-of-"):
                    unnamed.append(name)
            if is_new:
                self.added.append(("board", {"name": name, "url": url}))
            elif url is not None:
                self.changes["board", index] = {"url": url}
        if unnamed:
            self.notes.append(f"Say which board is {listed(unnamed)}: on the page, with --board, or as its url.")
        return boards

    def _note_what_to_check(self, staying: Sequence[PlannedStrip], listen: str) -> None:
        name = self._setup.input[0]
        if parse_address(table.listen if (table := getattr(self._plan.inputs, name)) else listen).is_loopback:
            self.notes.append(
                f'Only this computer can send to it. To open it to the network, let {name} listen on "0.0.0.0".'
            )
        strings = [run.string for run in self.show.strips]
        if shared := [o.name for o in staying if any(s.start < o.area.stop and o.area.start < s.stop for s in strings)]:
            self.notes.append(f"Not in the show, but on its props' channels: {listed(shared)}. Move or remove them.")
        used = {port // PORTS for port in (*self.show.wires, *map(self._earlier.port_of, staying))}
        had_strips = {output.board for output in self._plan.outputs}
        if emptied := [name for number, name in self._boards.items() if number not in used and name in had_strips]:
            self.notes.append(f"No strip is left on {listed(emptied)}, so you can remove that.")

    def _our_names(self, staying: Sequence[PlannedStrip]) -> dict[str, str]:
        """By the show's. Its owner may have renamed a strip, or given another that name."""
        layouts = {m.name: each.name for each in self._earlier.layouts if (m := each.imported)}
        wanted = [*(run.name for run in self.show.strips), *(layout["name"] for layout in self.show.layouts)]
        names = {run.name: self._old[run.name].name for run in self.show.strips if run.name in self._old}
        names |= {layout["name"]: layouts[layout["name"]] for layout in self.show.layouts if layout["name"] in layouts}
        own_layouts = (layout.name for layout in self._earlier.layouts if not layout.imported)
        taken = {*names.values(), *(output.name for output in staying), *own_layouts}
        for name in wanted:
            if name not in names:
                names[name] = name
                while names[name] in taken:
                    names[name] += " (show)"
                taken.add(names[name])
        return names

    def _put_strips(self, staying: Sequence[PlannedStrip]) -> None:
        tables: dict[Run, Keys] = {}
        for port, wire in self.show.wires.items():
            tables |= self._wire(port, wire)
        for run in self.show.strips:  # in the order of their channels
            if run.name in self._old:
                self._change(self._earlier.places[self._old[run.name].name], tables[run])
            else:
                self.added.append(("strip", {"name": self._names[run.name]} | tables[run]))
        taken = {self._old[run.name] for run in tables if run.name in self._old}
        for output in set(self._plan.outputs) - taken - set(staying):
            self.changes[self._earlier.places[output.name]] = None
        for output in staying:
            self._keep(output, staying, {self._names[run.name] for run in tables})
        if stale := [output.name for output in staying if output.table.imported]:
            self.notes.append(f"Without a port in the show, and so left at their channels: {listed(stale)}.")

    def _wire(self, port: int, wire: Sequence[Run]) -> dict[Run, Keys]:
        board, tables, before = self._boards[port // PORTS], dict[Run, Keys](), None
        olds = [self._old[run.name] for run in wire if run.name in self._old]
        for run in wire:
            old = self._old.get(run.name)
            place: Keys = {"board": board, "port": port % PORTS, "after": before}
            if run.string.port is None:
                place["port"] = tomlkit.integer(port % PORTS).comment("our choice: the show has no port for it")
            if old is not None and old.table.fixed_id is not None:  # never in a chain
                place["after"] = None
            else:
                before = self._names[run.name]
            tables[run] = place | self._merged(run, old, olds) | {"supply": self._supply(old, olds, board)}
        is_moved = any(self._earlier.port_of(old) != port for old in olds if old.table.fixed_id is None)
        if (is_moved or len(olds) < len(wire)) and any(run.string.port != port for run in wire):
            chain = " → ".join(f"{self._names[run.name]} ({run.string.leds_with_nulls})" for run in wire)
            source = "" if wire[0].string.port is None else f", for the show's port {wire[0].string.port + 1}"
            self.notes.append(f"Wire {board} port {port % PORTS}{source}: {chain}")
        return tables

    def _merged(self, run: Run, old: PlannedStrip | None, neighbours: Sequence[PlannedStrip]) -> Keys:
        keys = self._merger.strip(run, self.show.strips[run], old, neighbours)
        layout = self._earlier.layout_of.get(old.name) if old else None
        is_in_owners_layout = layout is not None and not layout.imported
        if old is not None and (is_in_owners_layout or "channel" not in self.show.strips[run]):
            keys |= dict.fromkeys(PLACING_KEYS)
        return keys

    def _supply(self, old: PlannedStrip | None, neighbours: Sequence[PlannedStrip], board: str) -> str | None:
        if old is not None or len(self._plan.supplies) < 2:
            return old.table.supply if old else None
        near = next(iter(neighbours), None) or next((o for o in self._plan.outputs if o.board == board), None)
        note = "New strips are on their neighbours' supply. Check that."
        if note not in self.notes:
            self.notes.append(note)
        return near.supply if near else self._plan.supplies[0].name

    def _keep(self, output: PlannedStrip, staying: Sequence[PlannedStrip], shows: set[str]) -> None:
        """At its port and its channels, whatever comes and goes before it."""
        keys: Keys = {"board": output.board, "port": output.table.port}
        wire = self._plan.outputs_by_port[output.board][output.table.port]
        if output.table.after is not None:
            ahead = [other.name for other in wire[: wire.index(output)] if other in staying or other.name in shows]
            on_show_wire = self.show.wires.get(self._earlier.port_of(output))
            is_first_own = not ahead or ahead[-1] in shows
            keys["after"] = (
                self._names[on_show_wire[-1].name] if on_show_wire and is_first_own else next(reversed(ahead), None)
            )
        if output.name not in self._earlier.layout_of:
            keys["channel"] = output.area.start + 1
        self._change(self._earlier.places[output.name], keys)

    def _put_layouts(self, staying: Sequence[PlannedStrip]) -> None:
        wanted = {layout["name"]: layout for layout in self.show.layouts}
        remaining = {output.name for output in staying} | {self._names[run.name] for run in self.show.strips}
        in_own: set[str] = set()
        for index, old in enumerate(self._earlier.layouts):
            mark, members = old.imported, [name for name in old.strips if name in remaining]
            if mark is not None and mark.name in wanted:
                self._change(("layout", index), self._layout(wanted.pop(mark.name), old, mark))
            elif members and (mark is None or set(members) <= {output.name for output in staying}):
                self._change(("layout", index), {"strips": members, "channel": self._start_of(old, members) + 1})
                in_own.update(members)
            else:
                self.changes["layout", index] = None
        for layout in wanted.values():
            if in_own.isdisjoint(self._names[name] for name in layout["strips"]):
                self.added.append(("layout", self._layout(layout, None, None)))

    def _start_of(self, layout: Arrangement, members: Sequence[str]) -> int:
        """A layout of its owner's follows the props in it."""
        by_name = {self._names[run.name]: run.string for run in self.show.strips}
        strings = [by_name[name] for name in members if name in by_name]
        if len(strings) == len(members) and all(a.stop == b.start for a, b in pairwise(strings)):
            return strings[0].start
        if strings:
            self.notes.append(f"Layout {layout.name!r} stays at its channels, since the show has its strips apart.")
        return next(area.start for area in self._plan.areas if area.name == layout.name)

    def _layout(self, layout: Keys, old: Arrangement | None, mark: Imported | None) -> Keys:
        names = {"name": self._names[layout["name"]], "strips": [self._names[name] for name in layout["strips"]]}
        return self._merger.layout(layout["name"], layout | names, old, mark)

    def _change(self, place: Place, keys: Mapping[str, Any]) -> None:
        """Only what differs, so that the rest of the table keeps its spelling and its comments."""
        raw = self._plan.data[str(place[0])][place[1]]
        wanted = tomllib.loads(edit_tables("", {(): keys}))
        self.changes[place] = {key: value for key, value in keys.items() if wanted.get(key) != raw.get(key)}
