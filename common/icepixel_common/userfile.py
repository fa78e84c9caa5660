"""Reads the files that users write, however their editor saved them, and says where a mistake is."""

import codecs
import difflib
import json
import os
import re
import tomllib
import unicodedata
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, TypeVar, get_args

import pydantic

from .errors import Error
from .sandbox import cure

MAX_FILE_BYTES = 16 * 2**20
_MAX_LISTED = 100
#: For a whole file. Looking for a similar name is slow, and one slip may stand in thousands of tables.
_MAX_COMPARISONS = 10_000
_LONGEST_WORD = 100
#: tomllib's time and memory grow with the square of a key's parts.
_ENDLESS_KEY = re.compile(r"""(?:\.[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+){64}""")
#: No message quotes this key's value, nor a line of its table.
_SECRET_KEY, _SECRET_TABLE = "token", "web"
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16, whose mark starts the same
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
# Between double quotes, TOML makes a tab of the \t in "maps\tree.json".
_SEPARATORS = str.maketrans({"\\": "/", "\t": "/t", "\n": "/n", "\r": "/r", "\b": "/b", "\f": "/f"})

#: Keys and list indexes from the top of a file down to one value.
Place = tuple[str | int, ...]
#: A word whose letter case does not matter.
Lowercase = pydantic.BeforeValidator(lambda value: value.strip().lower() if isinstance(value, str) else value)
Name = Annotated[str, pydantic.AfterValidator(lambda text: _required_name(text))]


def repeated(count: int) -> pydantic.BeforeValidator:
    """Lets one number stand for a list of them."""
    return pydantic.BeforeValidator(lambda value: [value] * count if isinstance(value, int | float) else value)


class Table(pydantic.BaseModel):
    """A TOML table: no unknown keys, and no guessing at types."""

    model_config = pydantic.ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)


TableT = TypeVar("TableT", bound=Table)


def normal_name(name: str) -> str:
    """One spelling for names that look the same: macOS, for one, types accents as two characters."""
    return unicodedata.normalize("NFC", name.strip())


def _required_name(text: str) -> str:
    if not (name := normal_name(text)):
        raise ValueError("is empty. Give a name.")
    return name


def suggest(word: str, choices: Iterable[str]) -> str:
    """A sentence that helps someone who wrote `word`."""
    choices = list(choices)
    close = difflib.get_close_matches(word.lower()[:_LONGEST_WORD], choices, n=1)
    if close:
        return f"Did you mean {close[0]!r}?"
    return f"Choose from: {', '.join(choices[:40])}." if choices else "There are none to choose from."


def beside(file: Path, written: str) -> Path:
    """The path that `file` names, relative to its own folder. Windows' backslashes work on every system."""
    folder = file.absolute().parent
    if os.path.exists(folder / written):
        return folder / written
    return folder / written.translate(_SEPARATORS)


def file_version(path: Path) -> tuple[int, int, int] | None:
    """Differs once the file has been changed or replaced. None while it is not there."""
    try:
        found = path.stat()
    except OSError:
        return None
    return found.st_ino, found.st_size, found.st_mtime_ns


def read_text(path: Path, max_bytes: int = MAX_FILE_BYTES, legacy_encoding: str | None = None) -> str:
    """The file's text, with plain newlines. A `legacy_encoding` stands in where it is not UTF-8."""
    try:
        with path.open("rb") as file:
            raw = file.read(max_bytes + 1)
    except (OSError, ValueError) as error:
        advice = cure(path, error, "Check the path.") if isinstance(error, OSError) else "Check the path."
        raise Error(f"Cannot read {path}: {getattr(error, 'strerror', error)}. {advice}") from error
    if len(raw) > max_bytes:
        raise Error(f"{path} is larger than the limit of {max_bytes // 2**20} MiB. Is it the right file?")
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), "utf-8")
    if encoding == "utf-8" and 0 in raw[:2]:
        encoding = "utf-16-le" if raw[0] else "utf-16-be"
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError as error:
        if legacy_encoding is None or not encoding.startswith("utf-8"):
            line = raw.count(b"\n", 0, error.start) + 1
            raise Error(f"{path}:{line}: this is not {encoding.upper()} text. Save the file as UTF-8.") from error
        text = raw.decode(legacy_encoding, "replace")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def read_json(path: Path) -> Any:
    return parse_json(read_text(path), path.name)


def parse_json(text: str, name: str) -> Any:
    try:
        # Spreadsheets and NumPy write whole numbers as 3.0.
        return json.loads(text, parse_float=lambda digits: int(n) if (n := float(digits)).is_integer() else n)
    except (ValueError, RecursionError) as error:
        raise Error(f"{name} is not valid JSON: {error}.") from error


@dataclass(frozen=True)
class Mistake:
    place: Place
    message: str


class Mistakes(Error):
    """All that is wrong with a file that is TOML."""

    def __init__(self, text: str, mistakes: Sequence[Mistake], data: dict[str, Any]) -> None:
        super().__init__(text)
        self.mistakes, self.data = mistakes[:_MAX_LISTED], data


class TomlFile:
    """A parsed file that collects its mistakes, to report them all at once."""

    def __init__(self, path: Path, text: str | None = None) -> None:
        self.path = path
        self.text = read_text(path) if text is None else text
        self.mistakes: list[Mistake] = []
        self._warnings: list[Mistake] = []
        self._comparisons = 0
        if endless := _ENDLESS_KEY.search(self.text):
            line = self.text.count("\n", 0, endless.start()) + 1
            raise Error(f"{path}:{line}: this key has far too many dots. Is it the right file?")
        try:
            self.data = tomllib.loads(self.text)
        except (ValueError, RecursionError) as error:
            at = re.search(r"at line (\d+)", str(error))
            hints = _hints_for_line(self.text, int(at[1])) if at else ""
            raise Error(f"{path} is not valid TOML: {str(error)[-200:]}.{hints}") from error

    def suggest(self, word: str, choices: Collection[str]) -> str:
        """As the function of that name, for the first few mistakes."""
        if self._comparisons > _MAX_COMPARISONS:
            return ""
        self._comparisons += len(choices)
        return suggest(word, choices)

    def note(self, place: Place, message: str) -> None:
        self.mistakes.append(Mistake(place, message.strip()))

    def warn(self, place: Place, message: str) -> None:
        self._warnings.append(Mistake(place, message))

    @property
    def warnings(self) -> list[str]:
        return self._rows(self._warnings)

    def check_version(self, newest: int) -> None:
        version = self.data.get("version", 1)
        if isinstance(version, int) and version > newest:
            raise Error(f"{self.path} has format version {version}, and this reads up to {newest}. Upgrade icepixel.")

    def validate(self, model: type[TableT], data: Any, place: Place = ()) -> TableT | None:
        """`data` as a `model`, with its mistakes noted and those keys left out. None if it cannot do without them."""
        try:
            return model.model_validate(data)
        except pydantic.ValidationError as error:
            for found in error.errors():
                where = found["loc"]
                if found["type"] == "extra_forbidden":
                    message = f"unknown key. {self.suggest(str(where[-1]), _keys_at(model, where[:-1]))}"
                elif found["type"] == "missing":
                    message = "is missing. Add it."
                elif found["type"] == "value_error":
                    message = str(found["ctx"]["error"])
                elif _SECRET_TABLE in (place + where)[:1]:
                    message = f"{found['msg'].removeprefix('Input ')}."
                else:
                    wanted = re.sub(r"dictionary or instance of \w+", "table", found["msg"])
                    message = f"{wanted.removeprefix('Input ')}, not {_quoted(found['input'])}."
                self.note(place + where, message)
            # What is left can still be checked against the rest of the file.
            wrong = {found["loc"][0] for found in error.errors() if found["loc"]}
        try:
            return model.model_validate({key: value for key, value in data.items() if key not in wrong})
        except (pydantic.ValidationError, AttributeError):
            return None

    def raise_mistakes(self) -> None:
        if self.mistakes:
            raise Mistakes("\n".join(self._rows(self.mistakes)), self.mistakes, self.data)

    def _rows(self, mistakes: Sequence[Mistake]) -> list[str]:
        lines = lines_of_places(self.text) if mistakes else {}

        def line_of(place: Place) -> int:
            return next((lines[place[:n]] for n in range(len(place), 0, -1) if place[:n] in lines), 1)

        rows = [
            f"{self.path}:{line_of(mistake.place)}: {_describe(mistake.place)}: {mistake.message}"
            for mistake in sorted(mistakes, key=lambda mistake: line_of(mistake.place))
        ]
        if len(rows) > _MAX_LISTED:
            rows[_MAX_LISTED:] = [f"... and {len(rows) - _MAX_LISTED} more."]
        return rows


def _quoted(value: object) -> str:
    """Tables and lists are not spelt out: they may be huge, or hold a secret."""
    return "a table" if isinstance(value, dict) else "a list" if _is_large(value) else repr(value)[:60]


def _is_large(value: object) -> bool:
    return isinstance(value, list) and (len(value) > 10 or any(isinstance(each, dict | list) for each in value))


def _hints_for_line(text: str, number: int) -> str:
    *before, line = text.split("\n")[:number]
    header = next((each for each in reversed(before) if each.lstrip().startswith("[")), "")
    if any(word in line.lower() for word in (_SECRET_KEY, _SECRET_TABLE)) or _SECRET_TABLE in header.lower():
        odd = next((character for character in line if not " " <= character <= "~"), None)
        return f" The line has a {odd!r}." if odd else " Text goes between double quotes, and a comment after #."
    # Quoted as Python would, which shows invisible characters such as no-break spaces.
    hints = f" The line is {line[:100]!r}."
    if "\\" in line:
        hints += " Write a path with / in place of \\, or between single quotes."
    return hints


def _describe(place: Place) -> str:
    words = (f"#{part + 1}" if isinstance(part, int) else part[:_LONGEST_WORD] for part in place)
    return " ".join(word if word.isprintable() else repr(word) for word in words) or "file"


def _keys_at(model: type[Table], place: Sequence[str | int]) -> list[str]:
    def table_in(annotation: Any) -> type[Table] | None:
        if isinstance(annotation, type) and issubclass(annotation, Table):
            return annotation
        return next(filter(None, map(table_in, get_args(annotation))), None)

    for part in place:
        if isinstance(part, str) and part in model.model_fields:
            model = table_in(model.model_fields[part].annotation) or model
    return [field.alias or name for name, field in model.model_fields.items()]


def lines_of_places(text: str) -> dict[Place, int]:
    """Where each table and key is written. Neither TOML library keeps that."""
    lines: dict[Place, int] = {}
    latest: dict[Place, int] = {}
    table: Place = ()
    for number, line in enumerate(text.split("\n"), 1):
        if header := re.match(r"\s*(\[\[?)\s*([A-Za-z_][\w.\- ]*?)\s*\]", line):
            table = ()
            names = [name.strip() for name in header[2].split(".")]
            for depth, name in enumerate(names, 1):
                table += (name,)
                lines.setdefault(table, number)
                if header[1] == "[[" and depth == len(names):
                    latest[table] = latest.get(table, -1) + 1
                if table in latest:
                    table += (latest[table],)
            lines.setdefault(table, number)
        elif key := re.match(r"\s*\"?([\w\-]+)\"?\s*[=.]", line):
            lines.setdefault((*table, key[1]), number)
    return lines
