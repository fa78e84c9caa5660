"""The virtual boards of a world, and a record of all that their strips do. Times are those of `time.monotonic_ns`."""

import threading
import time
from typing import NamedTuple

import numpy as np

from icepixel_boards.virtual import board as virtual
from icepixel_boards.virtual.leds.readers import Frame, Silence
from icepixel_gateware.protocol import VERSION
from tests.support.currents import wire_gains, wire_levels
from tests.support.rigs import MS, write_toml
from tests.support.stage import Stage
from tests.world.server import CRAWL_S
from tests.world.world import LEDS, NEWEST


class Change(NamedTuple):
    at: int
    strip: int
    #: "frame", "setup", "patterns" of its own, or "power".
    cause: str
    levels: np.ndarray
    gains: np.ndarray | int
    #: How many LEDs a frame was for.
    reach: int = LEDS


class Hardware(Stage):
    def __init__(self, world, folder, patch):
        super().__init__(patch)
        self.world, self.strips = world, {}
        #: By strip, when it last latched a frame.
        self.latched_at = dict.fromkeys(range(len(world.strips)), 0)
        for number, version in enumerate(world.gateware):
            keys = {"gateware_version": VERSION if version == NEWEST else version}
            keys |= {"sync_wire": str(folder)} if world.sync_wire else {}
            entries = [_rig_entry(world.strips[index]) for index in world.on_board(number)]
            board = virtual.create("model", write_toml(folder / f"rig{number}.toml", strip=entries, **keys))
            # A server that stops does not take the sync wire with it.
            patch.setattr(board.fpga, "close", lambda: None)
            for index, seen in zip(world.on_board(number), board.rig.strips, strict=True):
                self.strips[index] = seen
                self._record(index, seen, board.fpga)

    def board(self, number):
        return self.boards[f"rig{number}"]

    def start_trouble(self, number, trouble):
        if trouble == "unplugged":
            self.board(number).unplug()
        elif trouble == "hangs":
            self.hang(f"rig{number}")
        else:
            self.crawl(f"rig{number}", CRAWL_S)

    def end_trouble(self, number, trouble):
        if trouble == "unplugged":
            self.board(number).replug()
        else:
            self.release(f"rig{number}")

    def look(self, index):
        """A strip's levels and gains."""
        with self.board(self.world.strips[index].board).fpga.moment():
            return wire_levels(self.strips[index]), wire_gains(self.strips[index])

    def darken_from(self, index, led):
        """As when those LEDs are newly joined to the strip."""
        seen = self.strips[index]
        with (fpga := self.board(self.world.strips[index].board).fpga).moment() as now:
            start = led * seen.sheet.pixel_bytes
            seen._latched[start:] = bytes(len(seen._latched) - start)
            self.changes.append(Change(fpga._clock._origin + now, index, "power", *self.look(index)))

    def history(self):
        for index in self.strips:
            self.look(index)
        return sorted(self.changes, key=lambda change: change.at)

    def violations(self):
        """When, on which board, and which."""
        return [
            (board.fpga._clock._origin + violation.time_ns, number, violation)
            for number, board in enumerate(self.boards.values())
            for violation in list(board.rig.violations)
        ]

    def close(self):
        for board in self.boards.values():
            type(board.fpga).close(board.fpga)

    def _measure(self, board, seen):
        """`_record` takes its place."""

    def _record(self, index, seen, fpga):
        receive, forget = seen.receive, seen._forget

        def note(at, cause, *reach):
            self.changes.append(
                Change(fpga._clock._origin + at, index, cause, wire_levels(seen), wire_gains(seen), *reach)
            )

        def receive_and_note(message):
            frames, is_setup = seen.frame_count, getattr(seen, "_marked", 0)
            receive(message)
            if isinstance(message, Silence):
                note(message.end, "patterns")
            elif seen.frame_count > frames:
                framing, self.latched_at[index] = seen.sheet.framing, fpga._clock._origin + message.start
                note(
                    message.end, "frame", (len(message.data) - framing.before - framing.after) // seen.sheet.pixel_bytes
                )
            elif isinstance(message, Frame) and is_setup:
                note(message.end, "setup")

        seen.receive, seen._forget = receive_and_note, lambda: (forget(), note(fpga.now_ns(), "power"))
        seen.record()  # or the repeats of a dithering board would be skipped


def _rig_entry(strip):
    return {"port": strip.port, "chip": strip.chip.part, "leds": LEDS} | (
        {"fixed_id": strip.fixed_id} if strip.fixed_id else {}
    )


class Stalls:
    """Notes when this process was kept waiting, by a busy computer. No promise about time holds then."""

    _BEAT_NS, _PUNCTUAL_NS = 20 * MS, 5 * MS

    def __init__(self):
        self._late, self._stop = [], threading.Event()
        threading.Thread(target=self._beat, daemon=True).start()

    def close(self):
        self._stop.set()

    def lost_ns(self, since, until):
        return sum(late for ended, late in list(self._late) if ended > since and ended - late < until)

    def _beat(self):
        before = time.monotonic_ns()
        while not self._stop.wait(self._BEAT_NS / 1e9):
            now = time.monotonic_ns()
            if (late := now - before - self._BEAT_NS) > self._PUNCTUAL_NS:
                self._late.append((now, late))
            before = now
