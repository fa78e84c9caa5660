"""The rig file, which describes a virtual board's strips and faults."""

from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from icepixel_common.userfile import Lowercase, Table, TomlFile, suggest
from icepixel_gateware.protocol import PORTS, VERSION

from .leds.sheets import SHEETS

FORMAT_VERSION = 1


def _known_chip(name: str) -> str:
    if name not in SHEETS:
        raise ValueError(f"unknown chip {name!r}. {suggest(name, SHEETS)}")
    return name


Port = Annotated[int, Field(ge=0, lt=PORTS)]
Delay = Annotated[float, Field(ge=8, le=10_000)]


class Gen2Keys(Table):
    fixed_id: str | None = None
    current_ma: Literal[5, 12] = 12
    clock_error: float = Field(default=0, ge=-0.5, le=0.5)
    reply_delay_us: list[Delay] = Field(default=[10, 60], min_length=2, max_length=2)
    multi_strip: bool = True
    deaf_after_feedback_us: float = Field(default=0, ge=0, le=1000)
    short_request: bool = True
    selection_lasts: bool = True
    id_0_always_listens: bool = False
    forwards_wake_pulse: bool = True
    reports_fixed_id: bool = True
    misread_every: int | None = Field(default=None, ge=1)
    late_fall_us: float = Field(default=0, ge=0, le=8)


class StripEntry(Gen2Keys):
    port: Port
    chip: Annotated[str, Lowercase, AfterValidator(_known_chip)]
    leds: int = Field(ge=1, le=100_000)
    order: Annotated[str, Lowercase] | None = None
    dead_after: int | None = Field(default=None, ge=0)

    @model_validator(mode="after")
    def _check(self) -> Self:
        sheet = SHEETS[self.chip]
        if not sheet.gen2 and (keys := self.model_fields_set.intersection(Gen2Keys.model_fields)):
            raise ValueError(f"{self.chip} is not a Gen2 chip. Remove {', '.join(sorted(keys))}.")
        if self.order is not None and sorted(self.order.upper()) != sorted(sheet.order):
            raise ValueError(f"order must use the letters {sheet.order}, not {self.order!r}.")
        if self.fixed_id is not None and (len(self.fixed_id) != self.leds or self.fixed_id.strip("01")):
            raise ValueError(f"fixed_id must be {self.leds} digits, each 0 or 1: one for each LED.")
        if self.reply_delay_us[0] > self.reply_delay_us[1]:
            raise ValueError("reply_delay_us must give the shorter delay first.")
        return self


class PinFaults(Table):
    """Faults between the FPGA and the adapter."""

    stuck_low: list[Port] = []
    stuck_high: list[Port] = []
    shorted: list[Annotated[list[Port], Field(min_length=2)]] = []
    unadapted: list[Port] = []


class RigFile(Table):
    version: Literal[1] = 1
    seed: int = 0
    stuck_high: list[Port] = []
    noisy: list[Port] = []
    sync_wire: str | None = None
    programmed: bool = True
    gateware_version: int = Field(default=VERSION, ge=1, le=VERSION)
    max_sck_mhz: float = Field(default=30, gt=0)
    pins: PinFaults = PinFaults()
    strip: list[StripEntry] = Field(default=[], max_length=1000)

    @model_validator(mode="after")
    def _check(self) -> Self:
        inverted = {strip.port for strip in self.strip if SHEETS[strip.chip].inverted}
        if mixed := inverted.intersection(strip.port for strip in self.strip if not SHEETS[strip.chip].inverted):
            raise ValueError(f"the line of port {min(mixed)} cannot rest both high and low. Use two ports.")
        return self


def load(path: Path) -> RigFile:
    file = TomlFile(path)
    file.check_version(FORMAT_VERSION)
    rig = file.validate(RigFile, file.data)
    file.raise_mistakes()
    assert rig is not None
    return rig


def built_in() -> RigFile:
    """Two Y-cables and a lone Gen2 strip on ports 0 to 2, and 300 plain LEDs on port 3."""
    gen2 = "ys-ia5050rgb12-rg"
    strips = [
        *(StripEntry(port=0, chip=gen2, leds=leds) for leds in (24, 16, 20)),
        *(StripEntry(port=1, chip=gen2, leds=leds, current_ma=5) for leds in (12, 28)),
        StripEntry(port=2, chip=gen2, leds=32),
        StripEntry(port=3, chip="ws2812b", leds=300),
    ]
    return RigFile(seed=1, strip=strips)
