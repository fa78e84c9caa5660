"""What the page and the JSON API can change. Each action is a request body that knows how to carry itself out."""

from collections.abc import Callable
from typing import Annotated, Any, Literal, TypeVar

from pydantic import AfterValidator, Field

from icepixel_common.userfile import Name, Table, suggest

from ..board import Strip
from ..errors import BadValue
from ..gen2.setup import Setup
from ..plan.binding import DetectedStrip
from ..plan.editing import add_strip, change_strip, replace_strip
from ..plan.plan import PlannedStrip
from ..plan.schema import Fraction, Gain, PwmRate
from ..show.patterns import TEST_PATTERNS
from ..show.service import Service

T = TypeVar("T")


class Unnamed(Table):
    """A strip that a scan found, and that the file does not have."""

    board: str
    port: int
    id: int


def _output(service: Service, name: str) -> PlannedStrip:
    outputs = {output.name: output for output in service.file.plan.outputs}
    if name not in outputs:
        raise BadValue(f"There is no strip {name!r}. {suggest(name, outputs)}")
    return outputs[name]


def _unnamed(service: Service, which: Unnamed) -> DetectedStrip:
    for strip in service.engine.unnamed_strips():
        if (strip.board, strip.port, strip.id) == (which.board, which.port, which.id):
            return strip
    raise BadValue(f"Board {which.board!r} has no unnamed strip with ID {which.id} on port {which.port}. Scan again.")


def _with_unnamed(service: Service, which: Unnamed, work: Callable[[Strip], T]) -> T:
    _unnamed(service, which)
    return service.engine.with_strip(which.board, which.port, which.id, work)


class Action(Table):
    def run(self, service: Service) -> None:
        raise NotImplementedError


class CheckToken(Action):
    def run(self, service: Service) -> None:
        pass


class Scan(Action):
    def run(self, service: Service) -> None:
        service.engine.scan()


class Health(Action):
    def run(self, service: Service) -> None:
        service.engine.count_leds()


class Blink(Action):
    strip: Name | Unnamed
    seconds: float = Field(default=5, ge=0, le=600)

    def run(self, service: Service) -> None:
        if isinstance(self.strip, Unnamed):
            service.blink(_with_unnamed(service, self.strip, lambda strip: strip), self.seconds)
        else:
            service.blink(_output(service, self.strip).name, self.seconds)


def _one_line(name: str) -> str:
    if not name.isprintable() or len(name) > 100:
        raise ValueError("must be one line of at most 100 characters.")
    return name


NewName = Annotated[Name, AfterValidator(_one_line)]


class Rename(Action):
    strip: Name | Unnamed
    name: NewName
    supply: Name | None = None

    def run(self, service: Service) -> None:
        plan = service.file.plan
        values = self.model_dump(exclude={"strip"}, exclude_none=True)
        missing = next((output for output in service.engine.missing_strips() if output.name == self.name), None)
        if self.name != self.strip and self.name in plan.names and not (missing and isinstance(self.strip, Unnamed)):
            raise BadValue(f"The name {self.name!r} is taken. Choose another.")
        if isinstance(self.strip, Unnamed):
            strip = _unnamed(service, self.strip)
            if not strip.fixed_id:
                raise BadValue("This strip's fixed ID could not be read. Scan again, or run `icepixel doctor --gen2`.")
            if missing is not None:
                service.file.save(lambda text: replace_strip(text, missing, strip))
            else:
                setup = _with_unnamed(service, self.strip, lambda strip: Setup(strip.setup_words))
                service.file.save(lambda text: add_strip(text, plan, strip, values | _setup_keys(setup)))
        else:
            old = _output(service, self.strip).name
            service.file.save(lambda text: change_strip(text, old, values))


def _setup_keys(setup: Setup) -> dict[str, Any]:
    """What was set up while the strip had no name."""
    keys: dict[str, Any] = {"gain": list(setup.first_gain), "pwm_hz": setup.first_pwm_hz}
    return {key: value for key, value in keys.items() if value not in ([31, 31, 31], 20_000)}


class SetUp(Action):
    strip: Name | Unnamed
    gain: Gain | None = None
    pwm_hz: PwmRate | None = None

    def run(self, service: Service) -> None:
        values = self.model_dump(exclude={"strip"}, exclude_none=True)
        if isinstance(self.strip, Unnamed):
            _with_unnamed(service, self.strip, lambda strip: strip.configure(**values))
            return
        output = _output(service, self.strip)
        if not output.chip.gen2:
            raise BadValue(f"{output.chip.name} has no gain or PWM rate. That takes a Gen2 chip.")
        service.file.save(lambda text: change_strip(text, output.name, values))


class ShowPattern(Action):
    pattern: Literal[tuple(TEST_PATTERNS)] | None  # type: ignore[valid-type]

    def run(self, service: Service) -> None:
        service.set_pattern(self.pattern)


class Blackout(Action):
    on: bool

    def run(self, service: Service) -> None:
        service.set_blackout(self.on)


class Brightness(Action):
    brightness: Fraction

    def run(self, service: Service) -> None:
        service.set_brightness(self.brightness)


ACTIONS: dict[str, type[Action]] = {
    "token": CheckToken,
    "scan": Scan,
    "health": Health,
    "blink": Blink,
    "name": Rename,
    "setup": SetUp,
    "pattern": ShowPattern,
    "blackout": Blackout,
    "brightness": Brightness,
}
