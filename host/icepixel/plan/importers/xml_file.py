"""Reads XML as forgivingly as xLights does, which no parser in Python's library will.

Real files have bare ampersands, wrong declarations and repeated attributes. Only elements and their attributes are
kept, and no entity but XML's own five is ever expanded.
"""

import re
import sys
from pathlib import Path
from xml.etree.ElementTree import Element, SubElement

from icepixel_common.userfile import read_text

from ...errors import Error

MAX_BYTES = 64 * 2**20
_MAX_ELEMENTS = 1_000_000
_MOST_NOTES = 5
_NAME = r"[^\s<>/=\"'!?]++"
_ATTRIBUTE = re.compile(rf"""\s*+({_NAME})\s*+=\s*+(?:"([^"]*+)"|'([^']*+)')""")
_TAG = re.compile(rf"<(?P<closes>/?)(?P<name>{_NAME})(?P<attributes>(?:{_ATTRIBUTE.pattern})*+)\s*+(?P<empty>/?)>")
_PASSED_OVER = {"<!--": "-->", "<![CDATA[": "]]>", "<?": "?>", "<!DOCTYPE": ">"}
_REFERENCE = re.compile(r"&(lt|gt|amp|quot|apos|#\d{1,7}|#x[0-9a-fA-F]{1,6});")
_ENTITIES = {"lt": "<", "gt": ">", "amp": "&", "quot": '"', "apos": "'"}


def _character(reference: re.Match[str]) -> str:
    if (name := reference[1]) in _ENTITIES:
        return _ENTITIES[name]
    code = int(name[2:], 16) if name[1] == "x" else int(name[1:])
    return chr(code) if code <= sys.maxunicode and not 0xD800 <= code < 0xE000 else "\ufffd"


def read_xml(path: Path) -> Element:
    return parse_xml(read_text(path, max_bytes=MAX_BYTES, legacy_encoding="cp1252"), str(path))


def parse_xml(text: str, path: str) -> Element:
    """Its first element. `path` is for messages."""

    def broken(at: int, problem: str) -> Error:
        line = text.count("\n", 0, at) + 1
        return Error(f"{path}:{line}: this XML is broken: {problem}. Take it from one of xLights' backups.")

    top = Element("document")
    open_elements, at, count = [top], 0, 0
    while (at := text.find("<", at)) >= 0:
        if (count := count + 1) > _MAX_ELEMENTS:
            raise Error(f"{path} has more than {_MAX_ELEMENTS:,} tags. Is it the right file?")
        if tag := _TAG.match(text, at):
            if not tag["closes"]:
                # Of two attributes with one name, the first counts.
                pairs = reversed(_ATTRIBUTE.findall(tag["attributes"]))
                values = {name: _REFERENCE.sub(_character, (a or b).replace("\n", " ")) for name, a, b in pairs}
                open_elements.append(SubElement(open_elements[-1], tag["name"], values))
            if (tag["closes"] or tag["empty"]) and (len(open_elements) == 1 or open_elements.pop().tag != tag["name"]):
                raise broken(at, f"</{tag['name'][:40]}> ends nothing that is open")
            at = tag.end()
        elif text.startswith("<!ENTITY", at) or re.match(r"<!DOCTYPE[^>]*\[", text[at : at + 1000]):
            raise Error(f"{path} defines entities, which no show file does. It is not read.")
        else:
            ending = next((end for start, end in _PASSED_OVER.items() if text.startswith(start, at)), None)
            if ending is None or (end := text.find(ending, at)) < 0:
                raise broken(at, f"{text[at : at + 40]!r} is no tag")
            at = end
    if len(open_elements) > 1 or not len(top):
        raise broken(len(text), "it ends too early")
    return top[0]


class Attributes:
    """An element's attributes, with numbers read as xLights reads them: as far as they make sense."""

    def __init__(self, element: Element | None, owner: str = "") -> None:
        self._values = {} if element is None else element.attrib
        self._owner = owner
        #: Of numbers that were read, and made only partly sense.
        self.notes: list[str] = []

    def text(self, *names: str, default: str = "") -> str:
        """The first of `names` that is there."""
        return next((self._values[name] for name in names if name in self._values), default)

    def has(self, *names: str) -> bool:
        return any(name in self._values for name in names)

    def names_set(self) -> list[str]:
        return [name for name, value in self._values.items() if value.strip().lower() not in ("", "0", "false")]

    def whole(self, *names: str, default: int = 0) -> int:
        return int(self._number(r"\s*[-+]?\d{1,12}", r"(\.0*)?\s*", names, default))

    def real(self, *names: str, default: float = 0) -> float:
        return self._number(r"\s*[-+]?(\d{1,12}\.?\d*|\.\d+)([eE][-+]?\d)?", r"\s*", names, default)

    def _number(self, form: str, harmless_rest: str, names: tuple[str, ...], default: float) -> float:
        text = self.text(*names, default=str(default))
        found = re.match(form, text, re.ASCII)
        value = float(found[0]) if found else 0
        if text and not (found and re.fullmatch(harmless_rest, text[found.end() :])):
            note = f"{self._owner!r} has {names[0]} = {text[:40]!r}, which counts as {value:g}, as it does in xLights."
            if len(self.notes) < _MOST_NOTES and note not in self.notes:
                self.notes.append(note)
        return value
