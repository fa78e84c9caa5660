"""Tells which program a show's files are from."""

from collections.abc import Sequence
from pathlib import Path

from icepixel_common.userfile import read_text

from ...errors import Error
from . import fpp, xlights
from .setup import ControllerSetup
from .xml_file import MAX_BYTES


def read_show(show: Path, controller: str | None) -> ControllerSetup:
    if not show.exists():
        raise Error(f"There is no {show}. Give an xLights show folder, or FPP's co-pixelStrings.json.")
    if show.is_dir() or show.suffix.lower() == ".xml":
        folder = show if show.is_dir() else show.parent
        return xlights.read_show(folder / xlights.NETWORKS, folder / xlights.LAYOUT, controller)
    return fpp.read_strings(show)


def read_uploaded(files: Sequence[Path], controller: str | None) -> ControllerSetup:
    """By their content, since phones rename files. They are given their usual names, for the sake of messages."""
    named = {}
    for file in files:
        start = read_text(file, MAX_BYTES, "cp1252")[:10_000].lstrip()
        if start.startswith("{"):
            name = "co-pixelStrings.json"
        else:
            name = xlights.NETWORKS if "<Networks" in start else xlights.LAYOUT
        named[name] = file.replace(file.with_name(name))
    if named.keys() not in ({xlights.NETWORKS, xlights.LAYOUT}, {"co-pixelStrings.json"}):
        raise Error(f"Choose both {xlights.NETWORKS} and {xlights.LAYOUT} from the show's folder, or FPP's one file.")
    return read_show(next(iter(named.values())), controller)
