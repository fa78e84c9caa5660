"""The streams of WLED's clients: its UDP realtime protocols, and DDP as it reads that."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from ..plan.listeners import Input, WledInput
from ..plan.plan import Plan
from . import ddp
from .assembler import Assembler
from .led_map import LedMap, as_rgbw
from .receiver import Receiver, Refused, Reply, Sender, Sink

_SYNC, _WARLS, _DRGB, _DRGBW, _DNRGB, _DNRGBW = range(6)
_FOR_EVER = 255


class Realtime(NamedTuple):
    #: 0 ends the stream.
    timeout_s: float
    #: Each a first LED, and four bytes an LED from there.
    runs: list[tuple[int, bytes]]
    #: Whether a frame may take several such packets.
    is_part: bool = False


def parse(packet: bytes) -> Realtime | None:
    """None for the messages with which WLEDs follow each other."""
    if len(packet) < 2:
        raise Refused("truncated")
    kind, data = packet[0], packet[2:]
    timeout_s = math.inf if packet[1] == _FOR_EVER else packet[1]
    if kind == _SYNC:
        return None
    if kind > _DNRGBW:
        raise Refused("unsupported", f"protocol {kind}")
    if not timeout_s or not data:
        return Realtime(timeout_s, [])
    size = 4 if kind in (_DRGBW, _DNRGBW) else 3
    if kind == _WARLS:
        runs = [(data[at], data[at + 1 : at + 4] + b"\0") for at in range(0, len(data) - 3, 4)]
    elif kind in (_DRGB, _DRGBW):
        runs = [(0, as_rgbw(data, size))]
    else:
        runs = [(int.from_bytes(data[:2]), as_rgbw(data[2:], size))]
    if not runs or not runs[0][1]:
        raise Refused("truncated")
    return Realtime(timeout_s, runs, kind >= _DNRGB)


class _LedReceiver(Receiver):
    """Puts frames together in LEDs, so that a sender need not know how many channels each has."""

    def __init__(self, settings: Input, plan: Plan, sink: Sink) -> None:
        super().__init__(settings, plan, sink)
        #: How many of the clients' LEDs come before ours.
        self.skipped_leds = settings.offset // 3
        self.leds = LedMap(plan)
        self._start_dark()

    def apply_plan(self, plan: Plan) -> None:
        leds, self.leds = self._assembler.canvas, LedMap(plan)
        super().apply_plan(plan)
        # A stream may send only what changes, so the LEDs keep their values, as channels do in other protocols.
        self._assembler.canvas = leds
        self._assembler.resize(4 * self.leds.count)

    def pieces(self, packets: Iterable[bytes]) -> None:
        """Its packets' bytes are not the canvas's."""

    def _start_dark(self) -> None:
        self._assembler = Assembler(4 * self.leds.count, self._offer)

    def _offer(self, leds: bytearray, now: float) -> None:
        super()._offer(self.leds.canvas(leds), now)


class WledReceiver(_LedReceiver):
    name = "wled"
    settings: WledInput
    _live_until = -math.inf

    def receive(self, packet: bytes, sender: Sender, now: float) -> Sequence[Reply]:
        if (parsed := parse(packet)) is None:
            return ()
        runs = [(4 * (first - self.skipped_leds), data) for first, data in parsed.runs]
        runs = [(start, data) for start, data in runs if self._assembler.overlaps(start, len(data))]
        if parsed.runs and not runs:
            raise Refused(
                "out_of_range",
                f"LEDs from {parsed.runs[0][0]} on, and ours are {self.skipped_leds} to "
                f"{self.skipped_leds + self.leds.count - 1}. If they are meant for us, set `offset` in [input.wled]",
            )
        self._claim(sender, now)
        if not parsed.timeout_s:
            self.end(now)
            return ()
        if now >= self._live_until:
            self._start_dark()
        self.timeout_s, self._live_until = parsed.timeout_s, now + parsed.timeout_s
        assembler = self._assembler
        if parsed.is_part:
            assembler.write(*runs[0], now)
        else:
            for start, data in runs or [(0, b"")]:
                assembler.write(start, data, now, hold_until=now)
        if not parsed.is_part or assembler.is_at_the_end:
            assembler.finish(now)
        return ()

    def end(self, now: float) -> None:
        self._live_until = self._claimed_until = -math.inf
        self._start_dark()
        self._sink.release(self, now)


class WledDdpReceiver(_LedReceiver, ddp.DdpReceiver):
    """LedFx and Hyperion send a WLED their pixels by DDP: RGB, whatever its strips are, unless the type says RGBW."""

    table = "wled"

    def _claim(self, sender: Sender, now: float) -> None:
        # As in WLED, a new stream starts dark, or LEDs that it leaves out would bring back the one before.
        if now >= self._claimed_until:
            self._assembler.canvas[:] = bytes(len(self._assembler.canvas))
        super()._claim(sender, now)

    def _place(self, packet: ddp.Packet, now: float) -> tuple[int, bytes]:
        size = 4 if packet.is_rgbw else 3
        return 4 * (packet.offset // size - self.skipped_leds), as_rgbw(packet.data, size)
