"""A new version of an installation file that is not saved yet."""

import hashlib
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from .loader import load_plan
from .plan import Plan
from .saving import make_folder, save_bytes


class Draft(NamedTuple):
    text: str
    #: The text of the shapes that it brings, by their paths as it has them.
    new_files: Mapping[str, str] = {}
    #: What its maker wants the user to know.
    notes: Sequence[str] = ()

    def load(self, path: Path) -> Plan:
        return load_plan(path, self.text, self.new_files)

    def write_files(self, path: Path) -> None:
        for written, text in self.new_files.items():
            if not (target := path.parent / written).exists():
                make_folder(target.parent)
                save_bytes(target, text.encode())


def lasting_name(stem: str, suffix: str, digest: str) -> str:
    """A name that no other content gets. So no file is ever overwritten, and earlier versions keep theirs."""
    return f"{re.sub(r'[^a-z0-9]+', '-', stem.lower()).strip('-')[:40] or 'file'}-{digest[:10]}{suffix}"


def shape_path(site: Path, name: str, text: str) -> str:
    """Where a shape that we have made belongs, as the installation file has it."""
    return f"{site.stem}-shapes/{lasting_name(name, '.json', hashlib.sha256(text.encode()).hexdigest())}"
