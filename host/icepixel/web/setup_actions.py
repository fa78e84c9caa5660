"""The actions that set up plain strips and inputs."""

from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from icepixel_common.userfile import Name, Table

from ..errors import BadValue
from ..plan.listeners import INPUT_NAMES
from ..plan.rewiring import move_strip, put_strip, remove_strip
from ..plan.toml_text import remove_table, set_keys
from ..show.service import Service
from ..show.trial import TrialRequest
from .actions import Action, NewName


class StripKeys(Table):
    """As in the file, whose loader checks their ranges. Null removes a key."""

    name: NewName | None = None
    board: Name | None = None
    port: int | None = None
    after: Name | None = None
    chip: str | None = None
    leds: int | None = None
    order: str | None = None
    reverse: bool | None = None
    channel: int | None = None
    group: int | None = None
    zigzag: int | None = None
    brightness: float | None = None
    gamma: float | None = None
    supply: Name | None = None


class PutStrip(Action):
    strip: Name | None = None
    keys: StripKeys

    def edit(self, text: str) -> str:
        return put_strip(text, self.strip, self.keys.model_dump(exclude_unset=True))

    def run(self, service: Service) -> None:
        self._check_name(service)
        service.file.save(self.edit)

    def _check_name(self, service: Service) -> None:
        if self.keys.name is None and (self.strip is None or "name" in self.keys.model_fields_set):
            raise BadValue("A strip needs a name.")
        if self.keys.name != self.strip and self.keys.name in service.file.plan.names:
            raise BadValue(f"The name {self.keys.name!r} is taken. Choose another.")


class TryStrip(PutStrip):
    """Lights a strip as it would be, and nothing else, so that its length or colour order can be seen."""

    led: int | None = Field(default=None, ge=1)
    colour: int = Field(default=0, ge=0)
    #: The lease. The page asks for a short one and renews it, so that a page which is gone leaves nothing dark.
    seconds: float = Field(default=300, gt=0, le=600)

    def run(self, service: Service) -> None:
        self._check_name(service)
        keys = self.keys.model_dump(exclude_unset=True)
        service.file.try_out(TrialRequest(self.strip, keys, self.led, self.colour), self.seconds)


class EndTrial(Action):
    def run(self, service: Service) -> None:
        service.file.end_trial()


class RemoveStrip(Action):
    strip: Name

    def run(self, service: Service) -> None:
        service.file.save(lambda text: remove_strip(text, self.strip))


class MoveStrip(Action):
    strip: Name
    by: Literal[-1, 1]

    def run(self, service: Service) -> None:
        service.file.save(lambda text: move_strip(text, self.strip, self.by))


def _beside_the_file(folder: str) -> str:
    # Uploads need no token, so the page must not be able to point them at just any folder.
    if not folder.replace("-", "").replace("_", "").isalnum():
        raise ValueError("must be a plain name here. Any other folder can be written into the file by hand.")
    return folder


class InputKeys(Table):
    listen: str | None = None
    offset: int | None = None
    priority: int | None = None
    universe: int | None = None
    channels: int | None = None
    folder: Annotated[str, AfterValidator(_beside_the_file)] | None = None


class PutInput(Action):
    input: Literal[INPUT_NAMES]  # type: ignore[valid-type]
    #: Null removes the input.
    keys: InputKeys | None

    def run(self, service: Service) -> None:
        place = ("input", self.input)
        values = None if self.keys is None else self.keys.model_dump(exclude_unset=True)
        service.file.save(lambda text: remove_table(text, place) if values is None else set_keys(text, place, values))


SETUP_ACTIONS: dict[str, type[Action]] = {
    "strip": PutStrip,
    "try": TryStrip,
    "end-try": EndTrial,
    "remove": RemoveStrip,
    "move": MoveStrip,
    "input": PutInput,
}
