"""Reads constraints/icebreaker.toml."""

import tomllib
from pathlib import Path
from typing import Any

_PACKAGE = Path(__file__).parent.parent
# A wheel carries the folder inside the package; a checkout has it at the top.
_FOLDER = _PACKAGE / "constraints" if (_PACKAGE / "constraints").is_dir() else _PACKAGE.parents[1] / "constraints"
PATH = _FOLDER / "icebreaker.toml"


def load() -> dict[str, Any]:
    return tomllib.loads(PATH.read_text(encoding="utf-8"))
