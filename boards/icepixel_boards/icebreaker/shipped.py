"""The bitstream that comes with the package, so that flashing needs no synthesis. `make ship` renews it."""

import hashlib
import json
from contextlib import suppress
from pathlib import Path

from ..tools import write_text
from .build import build, made_from

_BITSTREAM = Path(__file__).with_name("icepixel.bin")
_LABEL = _BITSTREAM.with_suffix(".json")


def _label(bitstream: bytes) -> dict[str, str]:
    return {"made_from": made_from(), "sha256": hashlib.sha256(bitstream).hexdigest()}


def load() -> bytes | None:
    """The bitstream, if it is whole and was built from the installed gateware, constraints and tools."""
    with suppress(OSError, ValueError):
        bitstream = _BITSTREAM.read_bytes()
        if json.loads(_LABEL.read_bytes()) == _label(bitstream):
            return bitstream
    return None


def renew() -> None:
    bitstream = build(print).data
    _BITSTREAM.write_bytes(bitstream)
    write_text(_LABEL, json.dumps(_label(bitstream), indent=2) + "\n")


if __name__ == "__main__":
    renew()
