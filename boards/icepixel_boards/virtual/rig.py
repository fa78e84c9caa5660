"""Everything that hangs on a virtual board's ports."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import partial
from random import Random

from icepixel_gateware.protocol import PORTS

from .leds.cable import Cable
from .leds.gen2_strip import Gen2Traits, VirtualGen2Strip
from .leds.sheets import SHEETS
from .leds.strips import Surroundings, VirtualStrip
from .rig_file import Gen2Keys, RigFile, StripEntry

# A show with the wrong chip breaks the rules in every frame, for as long as it runs.
_MAX_VIOLATIONS = 10_000


@dataclass(frozen=True)
class Violation:
    time_ns: int
    #: None for a violation on the board itself.
    port: int | None
    message: str

    def __str__(self) -> str:
        where = "board" if self.port is None else f"port {self.port}"
        return f"{self.time_ns / 1e6:.4f} ms, {where}: {self.message}"


class Rig:
    """The virtual strips, in the rig file's order, and every rule that was broken in driving them."""

    def __init__(self, file: RigFile, moment: Callable[[], AbstractContextManager[int]]) -> None:
        self.file = file
        self._moment = moment
        self._violations: list[Violation] = []
        random = Random(file.seed)
        self.cables = [Cable(partial(self._complain_of, port), random.getrandbits(32)) for port in range(PORTS)]
        for port, cable in enumerate(self.cables):
            cable.stuck_high, cable.noisy = port in file.stuck_high, port in file.noisy
        self.strips = [self._make_strip(entry, Random(random.getrandbits(64))) for entry in file.strip]
        for strip in self.strips:
            self.cables[strip.port].attach(strip)
        #: A bit for each port whose strips take a low for a pulse.
        self.inverted_ports = sum({strip.sheet.inverted << strip.port for strip in self.strips})

    @property
    def violations(self) -> list[Violation]:
        """Empty when all timing was legal and no two drivers fought."""
        with self._moment():
            return self._violations

    @property
    def time_ns(self) -> int:
        """Device time."""
        with self._moment() as now:
            return now

    def move(self, strip: VirtualStrip, port: int, *, keep_power: bool = False) -> None:
        """Unplug a strip, or only its data line, and plug it into another port."""
        with self._moment():
            if not keep_power:
                strip.power_off()
            self.cables[strip.port].strips.remove(strip)
            self.cables[port].attach(strip)
            strip.port = port
            self.inverted_ports = self.inverted_ports & ~(1 << port) | strip.sheet.inverted << port
            if not keep_power:
                strip.power_on()

    def complain(self, time_ns: int, port: int | None, message: str) -> None:
        if len(self._violations) < _MAX_VIOLATIONS:
            self._violations.append(Violation(time_ns, port, message))

    def _complain_of(self, port: int, time_ns: int, message: str) -> None:
        self.complain(time_ns, port, message)

    def _make_strip(self, entry: StripEntry, random: Random) -> VirtualStrip:
        sheet = SHEETS[entry.chip]
        around = Surroundings(self._moment, self.complain)
        common = around, entry.port, sheet, entry.leds, (entry.order or sheet.order).upper(), entry.dead_after
        if not sheet.gen2:
            return VirtualStrip(*common)
        fixed_id = entry.fixed_id or "".join(random.choices("01", k=entry.leds))
        traits = {key: getattr(entry, key) for key in Gen2Keys.model_fields} | {"fixed_id": fixed_id}
        return VirtualGen2Strip(*common, Gen2Traits(**traits, random=random))
