"""The actions that set up plain strips and inputs."""

import tomllib
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from icepixel_common.userfile import Name

from ..plan.listeners import INPUT_NAMES
from ..plan.rewiring import move_strip
from ..plan.tables import put_table
from ..show.service import Service
from ..show.trial import TrialRequest
from .actions import Action
from .table_edit import Keys, check_keys


def _strip_keys(keys: Keys) -> Keys:
    check_keys("strip", keys)
    return keys


class PutStrip(Action):
    strip: Name | None = None
    keys: Annotated[Keys, AfterValidator(_strip_keys)]

    def run(self, service: Service) -> None:
        service.file.save(lambda text: put_table(text, "strip", self.strip, self.keys))


class TryStrip(PutStrip):
    """Lights a strip as it would be, and nothing else, so that its length or colour order can be seen."""

    led: int | None = Field(default=None, ge=1)
    colour: int = Field(default=0, ge=0)
    #: The lease. The page asks for a short one and renews it, so that a page which is gone leaves nothing dark.
    seconds: float = Field(default=300, gt=0, le=600)

    def run(self, service: Service) -> None:
        service.file.try_out(TrialRequest(self.strip, self.keys, self.led, self.colour), self.seconds)


class EndTrial(Action):
    def run(self, service: Service) -> None:
        service.file.end_trial()


class RemoveStrip(Action):
    strip: Name

    def run(self, service: Service) -> None:
        service.file.save(lambda text: put_table(text, "strip", self.strip, None))


class MoveStrip(Action):
    strip: Name
    by: Literal[-1, 1]

    def run(self, service: Service) -> None:
        service.file.save(lambda text: move_strip(text, self.strip, self.by))


class PutInput(Action):
    input: Literal[INPUT_NAMES]  # type: ignore[valid-type]
    #: Null removes the input.
    keys: Keys | None

    @model_validator(mode="after")
    def _has_known_keys(self) -> Self:
        check_keys(f"input.{self.input}", {key: value for key, value in (self.keys or {}).items() if value is not None})
        return self

    def run(self, service: Service) -> None:
        service.file.save(self._edit)

    def _edit(self, text: str) -> str:
        data = tomllib.loads(text)
        folder = data.get("input", {}).get("fpp", {}).get("folder")
        # The player has the remote's folder, unless it names its own.
        if (self.input, self.keys) == ("fpp", None) and folder and "folder" not in data.get("player", {}):
            text = put_table(text, "player", None, {"folder": folder})
        return put_table(text, f"input.{self.input}", None, self.keys)


SETUP_ACTIONS: dict[str, type[Action]] = {
    "strip": PutStrip,
    "try": TryStrip,
    "end-try": EndTrial,
    "remove": RemoveStrip,
    "move": MoveStrip,
    "input": PutInput,
}
