"""The models in xlights_rgbeffects.xml: how many nodes their strings have, and at which channels those start."""

import re
from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import cycle, pairwise
from pathlib import Path
from xml.etree.ElementTree import Element

from ...errors import Error
from ..schema import MAX_PIXELS
from .xlights_networks import Controller
from .xml_file import Attributes, read_xml

_MAX_STRINGS, _MAX_STRINGS_OF_A_SHOW = 10_000, 100_000
#: The names of a kind's sizes in new files. Old ones call them parm1, parm2 and parm3.
_SIZE_NAMES = {
    "Arches": ("NumArches", "NodesPerArch", "LightsPerNode"),
    "Candy Canes": ("NumCanes", "NodesPerCane", "LightsPerNode"),
    "Channel Block": ("NumChannels", "", ""),
    "Cube": ("CubeWidth", "CubeHeight", "CubeDepth"),
    "Custom": ("CustomWidth", "CustomHeight", ""),
    "Dmx": ("DmxChannelCount", "", ""),
    "Matrix": ("NumStrings", "NodesPerString", "StrandsPerString"),
    "Spinner": ("NumStrings", "NodesPerArm", "ArmsPerString"),
    "Star": ("NumStrings", "NodesPerString", "StarPoints"),
    "Window Frame": ("TopNodes", "SideNodes", "BottomNodes"),
}
_STRANDED = ("Matrix", "Tree", "Sphere")
_SIZE_NAMES |= dict.fromkeys(_STRANDED, _SIZE_NAMES["Matrix"])
_PLAIN_KINDS = ("Single Line", "Circle", "Wreath", "Icicles", "Poly Line", "MultiPoint", "Image", "Label")
_SIZE_NAMES |= dict.fromkeys(_PLAIN_KINDS, ("NumStrings", "NodesPerString", "LightsPerNode"))
#: Kinds whose nodes are shared out among strings: the attribute with their number, and those with their first nodes.
_SHARED_OUT = {
    "Custom": ("CustomStrings", "NodeStart"),
    "Poly Line": ("PolyStrings", "PolyNode"),
    "MultiPoint": ("MultiStrings", "MultiNode"),
    "Cube": ("Strings", ""),
}


class Unusable(Exception):
    """Says why a model cannot be placed."""


class Model:
    def __init__(self, element: Element) -> None:
        self.element, self.name = element, element.get("name", "").strip()
        self.keys = Attributes(element, self.name)
        self.connection = Attributes(element.find("ControllerConnection"), self.name)
        shown_as = self.keys.text("DisplayAs")
        self.kind = next((kind for kind in ("Dmx", *_STRANDED) if kind.lower() in shown_as.lower()), shown_as)
        self.node_type = self.keys.text("StringType", default="RGB Nodes")

    @property
    def port_and_protocol(self) -> tuple[int, str]:
        if old := re.match(r"([^:]*):(\d{1,6})", self.keys.text("ControllerConnection")):
            return int(old[2]), old[1].strip().lower()
        return self.connection.whole("Port"), self.connection.text("Protocol").strip().lower()

    @cached_property
    def sizes(self) -> list[int]:
        if self.kind not in _SIZE_NAMES:
            raise Unusable(f"a kind of model that is not known, {self.kind[:40]!r}")
        default = int(self.kind != "Window Frame")
        names = enumerate(_SIZE_NAMES[self.kind], 1)
        return [max(0, self.keys.whole(name or f"parm{n}", f"parm{n}", default=default)) for n, name in names]

    @cached_property
    def columns(self) -> int:
        """Channels a node."""
        kind = self.node_type
        if self.kind in ("Dmx", "Channel Block") or kind.startswith(("Single Color", "Strobes", "Node Single")):
            return 1
        if kind == "Superstring":
            return max(1, sum(name.startswith("SuperStringColour") for name in self.element.attrib))
        return 5 if kind == "RGBWW Nodes" else 4 if kind.startswith(("4 Channel", "W")) or kind[3:4] == "W" else 3

    @property
    def has_nodes(self) -> bool:
        """If not, each string lights as a whole."""
        return " Nodes" in self.node_type or self.node_type == "Node Single Color"

    @cached_property
    def grid(self) -> dict[int, tuple[int, int, int]]:
        """A custom model's column, row and layer for each node, from 0."""
        cells = dict(
            reversed([(node - 1, (column, row, layer)) for node, row, column, layer in self._cells() if node > 0])
        )
        if not cells:
            raise Unusable("an empty grid")
        if max(max(map(abs, place)) for place in cells.values()) > MAX_PIXELS:
            raise Unusable("a grid that cannot be read")
        return cells

    @cached_property
    def strings(self) -> list[int]:
        """How many nodes each has."""
        first, second, third = self.sizes
        if self.kind in _SHARED_OUT:
            return self._shared_out()
        if self.kind in ("Dmx", "Channel Block"):
            count, nodes = 1, first
        elif self.kind in ("Image", "Label"):
            count, nodes = 1, 1
        elif self.kind == "Window Frame":
            count, nodes = 1, first + 2 * second + third if self.has_nodes else 1
        elif self.kind == "Arches":  # whose nodes count even where strings have none
            count, nodes = 1 if self.keys.text("LayerSizes") else first, second
        elif not self.has_nodes:
            count, nodes = first, 1
        elif self.kind in _STRANDED:
            count, nodes = first, second - second % max(1, min(third, second))
        else:
            count, nodes = first, second * (third if self.kind == "Spinner" else 1)
        return [nodes] * _checked(count, count * nodes)

    @property
    def spare_nodes(self) -> int:
        """Those of each string that fill no strand. They take channels, and nothing else."""
        return self.sizes[1] - self.strings[0] if self.kind in _STRANDED and self.has_nodes else 0

    @property
    def is_one_wire(self) -> bool:
        """Whether all its strings are on one port."""
        return len(self.strings) == 1 or self.kind in ("Arches", "Candy Canes")

    def _cells(self) -> Iterator[tuple[int, int, int, int]]:
        try:
            if compressed := self.keys.text("CustomModelCompressed").strip():
                for entry in filter(None, compressed.split(";")):
                    node, row, column, layer = map(int, [*entry.split(","), "0"][:4])
                    yield node, row, column, layer
                return
            for layer, rows in enumerate(self.keys.text("CustomModel").split("|")):
                for row, line in enumerate(rows.split(";")):
                    yield from ((int(cell), row, n, layer) for n, cell in enumerate(line.split(",")) if cell.strip())
        except ValueError:
            raise Unusable("a grid that cannot be read") from None

    def _shared_out(self) -> list[int]:
        if self.kind == "Custom":
            total = max(self.grid) + 1
        elif not self.has_nodes:
            total = 1
        elif self.kind == "MultiPoint":
            total = self.keys.whole("NumPoints", default=2)
        elif self.kind == "Cube":
            total = self.sizes[0] * self.sizes[1] * self.sizes[2]
        else:
            total = self._nodes_along_line()
        count_name, start_name = _SHARED_OUT[self.kind]
        count = _checked(max(1, self.keys.whole(count_name, default=1)), total)
        old_name = "String" if self.kind == "Custom" and not self.keys.whole("Advanced") else start_name
        given = (self.keys.whole(f"{start_name}{n}", f"{old_name}{n}") for n in range(1, count + 1))
        shares = [n * (total // count) if self.kind == "Cube" else n * total // count for n in range(count)]
        starts = [min(total, first) - 1 if first > 0 else share for first, share in zip(given, shares, strict=True)]
        if count > 1 and starts != sorted(starts):
            raise Unusable("strings that do not start in the order of their nodes")
        return [stop - start for start, stop in pairwise([0, *starts[1:], total])]

    def _nodes_along_line(self) -> int:
        drops = [abs(int(n)) for n in re.findall(r"-?\d{1,6}", self.keys.text("DropPattern")) if int(n)] or [1]
        if self.keys.has("Seg1"):
            segments = _checked(self.keys.whole("NumPoints", default=2) - 1, 1)
            whole, rest = divmod(sum(self.keys.whole(f"Seg{n + 1}") for n in range(segments)), len(drops))
            return whole * sum(drops) + sum(drops[:rest])
        total, lengths = self.sizes[1] // sum(drops) * sum(drops), cycle(drops)
        while total < self.sizes[1]:
            total += next(lengths)
        return total


def _checked(strings: int, nodes: int) -> int:
    if not (0 < strings <= _MAX_STRINGS and 0 < nodes <= MAX_PIXELS):
        raise Unusable("no nodes, or far too many")
    return strings


def read_models(path: Path) -> list[Model]:
    if (models := read_xml(path).find("models")) is None:
        raise Error(f"{path} has no <models>. Is it xLights' layout?")
    # Of two with one name, the later replaces the earlier.
    return list({model.name: model for model in map(Model, models.findall("model"))}.values())


class StartChannels:
    """Works out where strings start, in all of xLights' spellings. Channels count from 0, through the whole show."""

    def __init__(self, models: Sequence[Model], controllers: Sequence[Controller]) -> None:
        self._models = {model.name: model for model in models}
        self._controllers = {controller.name: controller for controller in controllers}
        #: By address, or "" for any, and number. Of two alike, the first counts.
        universes = reversed([universe for controller in controllers for universe in controller.universes])
        self._universes = {(address, str(u.number)): u.start for u in universes for address in ("", u.address)}
        self._strings = 0
        self._starts: dict[Model, list[int] | Unusable] = {}

    def of(self, model: Model) -> list[int]:
        """One for each of its strings."""
        # With a list of its own, since a show may chain more models than Python nests calls.
        waiting = [model] * (model not in self._starts)
        while waiting:
            current = waiting[-1]
            self._starts[current] = Unusable("a start channel that depends on itself")
            try:
                others = (self._models.get(text[1:].partition(":")[0].strip()) for text in self._references(current))
                needed = next((o for o in others if o is not None and o not in self._starts), None)
                if needed is not None:
                    waiting.append(needed)
                    continue
                self._starts[current] = self._work_out(current)
            except Unusable as problem:
                self._starts[current] = problem
            waiting.pop()
        if isinstance(starts := self._starts[model], Unusable):
            raise starts
        return starts

    def _spellings(self, model: Model) -> list[str]:
        if model.keys.whole("Advanced") and model.keys.has("String1"):
            return [model.keys.text(f"String{n + 1}").strip() for n in range(len(model.strings))]
        return [model.keys.text("StartChannel", default="1").strip()]

    def _references(self, model: Model) -> list[str]:
        return [text for text in self._spellings(model) if text.startswith(("@", "<", ">"))]

    def _work_out(self, model: Model) -> list[int]:
        self._strings += len(model.strings)
        if self._strings > _MAX_STRINGS_OF_A_SHOW:
            raise Error(f"The show has more than {_MAX_STRINGS_OF_A_SHOW:,} strings. Is it damaged?")
        starts = [self._channel(model, text) for text in self._spellings(model)]
        for nodes in model.strings[len(starts) - 1 : -1]:
            starts.append(starts[-1] + (nodes + model.spare_nodes) * model.columns)
        return starts

    def _channel(self, model: Model, text: str) -> int:
        found = re.fullmatch(r"(?:([!#@<>])(.*):)?\s*([-+]?\d{1,12})", text)
        if found is None:
            raise Unusable("a start channel that cannot be read")
        sign, target, offset = found[1], (found[2] or "").strip(), int(found[3]) - 1
        base = None
        if sign is None:
            base = 0
        elif sign == "!" and target in self._controllers:
            base = self._controllers[target].start
        elif sign == "#":
            address, _, number = (part.strip() for part in target.rpartition(":"))
            base = self._universes.get((address, number))
        elif sign in "@<>" and (other := self._models.get(target)):
            if isinstance(starts := self._starts[other], Unusable):
                raise Unusable("a start channel that depends on a model which cannot be placed")
            ends = (start + nodes * other.columns for start, nodes in zip(starts, other.strings, strict=True))
            unused_nodes = min(other.grid) if other.kind == "Custom" else 0
            base = min(starts) + unused_nodes * other.columns if sign == "@" else max(ends)
        if base is None or base + offset < 0:
            raise Unusable("a start channel that names something which is not there")
        return base + offset
