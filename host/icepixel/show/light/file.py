"""What WLED's clients expect to find again after a restart, kept beside the installation file."""

import hashlib
import logging
import uuid
from contextlib import suppress
from pathlib import Path
from typing import Annotated

import pydantic
from pydantic import Field

from icepixel_common.userfile import read_text

from ...errors import Error
from ...plan.bundle import light_file_of
from ...plan.saving import save_text
from .presets import MAX_PRESETS
from .segments import Known
from .state import State

_log = logging.getLogger("icepixel")


class Remembered(pydantic.BaseModel):
    #: Home Assistant knows a device by it.
    mac: str = Field(pattern=r"^[0-9a-f]{12}$")
    #: None until a client has set something.
    state: State | None = None
    preset_ids: dict[str, Annotated[int, Field(ge=1, le=MAX_PRESETS)]] = {}
    #: Without them, IDs follow the order of the installation file.
    segments: dict[str, Known] = {}


class LightFile:
    def __init__(self, site_file: Path) -> None:
        self._path = light_file_of(site_file)
        self._text = ""

    def load(self) -> Remembered:
        try:
            if self._path.exists():
                self._text = read_text(self._path)
                return Remembered.model_validate_json(self._text)
        except (Error, OSError, pydantic.ValidationError):
            aside = self._path.with_suffix(".damaged")
            _log.warning(
                "wled: %s cannot be read, so the light starts afresh. It is kept as %s", self._path, aside.name
            )
            with suppress(OSError):
                self._path.replace(aside)
        # Not the computer's own, since it may run several installations. 02 marks an address as made up.
        return Remembered(mac="02" + hashlib.sha256(bytes(self._path) + b"%d" % uuid.getnode()).hexdigest()[:10])

    def save(self, remembered: Remembered) -> None:
        if (text := remembered.model_dump_json() + "\n") != self._text:
            save_text(self._path, text)
            self._text = text
