"""The compiled gateware as a virtual board's FPGA."""

import ctypes
from collections.abc import Iterable
from ctypes import POINTER, byref, c_char_p, c_double, c_int, c_int64, c_uint32, c_void_p
from functools import cache
from pathlib import Path

import numpy as np

from icepixel_common.errors import Error
from icepixel_gateware.protocol import VERSION

from ..fpga import Fpga
from ..leds.symbols import LONGEST_BIT, decode
from ..rig_file import RigFile
from .trace import Trace

_FUNCTIONS = {
    "bench_new": (c_void_p,),
    "bench_free": (None, c_void_p),
    "bench_now": (c_int64, c_void_p),
    "bench_run": (c_int, c_void_p),
    "bench_received": (c_void_p, c_void_p),
    "bench_wait": (None, c_void_p, c_int64),
    "bench_shift": (None, c_void_p, c_void_p, c_char_p, c_int64, c_double),
    "board_new": (c_void_p, c_void_p),
    "board_free": (None, c_void_p, c_void_p),
    "board_faults": (None, c_void_p, c_uint32, c_uint32, c_uint32, c_uint32),
    "board_short": (None, c_void_p, c_uint32),
    "board_invert": (None, c_void_p, c_void_p, c_uint32),
    "board_trace": (c_uint32, c_void_p),
    "board_traced_at": (c_int64, c_void_p),
    "board_take_trace": (c_char_p, c_void_p),
    "board_configure": (None, c_void_p, c_void_p, c_int),
    "board_select": (None, c_void_p, c_int),
    "board_turn": (c_int, c_void_p),
    "board_take_faults": (c_uint32, c_void_p),
    "port_take": (c_int64, c_void_p, c_void_p, c_int, c_int64, POINTER(c_void_p), POINTER(c_int64)),
    "port_answer": (None, c_void_p, c_int, c_char_p, c_int64),
}
_FAULTS = {
    1: "driver fight: the FPGA drove a port while DIR was low",
    2: "the FPGA drove MISO while it was not selected",
    4: "pin 37 went low, which selects the PSRAM",
}
_DIR_FELL = 1
# Bounds the edges that pile up, and how long Ctrl-C has to wait.
_LONGEST_RUN_NS = 20_000_000
_BETWEEN_FRAMES_NS, _LONGEST_FRAME_NS = 60_000, 1_000_000_000


@cache
def _load(path: Path) -> ctypes.CDLL:
    library = ctypes.CDLL(str(path))
    for name, (result, *arguments) in _FUNCTIONS.items():
        function = getattr(library, name)
        function.restype, function.argtypes = result, arguments
    return library


def _mask(ports: Iterable[int]) -> int:
    return sum(1 << port for port in set(ports))


class SimulatedFpga(Fpga):
    """Cycle-accurate. Device time passes only inside `wait` and `shift`."""

    real_time = False

    def __init__(self, file: RigFile, library: Path, trace: Path | None = None) -> None:
        if file.gateware_version != VERSION:
            raise Error("sim:// runs the installed gateware. Use model:// for a rig with another gateware_version.")
        self._native = _load(library)
        self._trace: Trace | None = None
        self._closed_at: int | None = None
        super().__init__(file)
        pins = file.pins
        faults = pins.stuck_low, pins.stuck_high, pins.unadapted, file.stuck_high
        self._native.board_faults(self._board, *map(_mask, faults))
        for joined in pins.shorted:
            self._native.board_short(self._board, _mask(joined))
        if trace is not None:
            try:
                self._trace = Trace(trace, self._native.board_trace(self._board))
            except Error:
                self.close()
                raise

    def _join(self) -> None:
        self._bench: int = self.peers[0]._bench if self.peers else self._native.bench_new()
        self._board: int = self._native.board_new(self._bench)

    def close(self) -> None:
        with self.lock:
            if self._closed_at is not None:
                return
            if self._trace is not None:
                self._finish_frame()
            self._closed_at = self._catch_up()
            self._native.board_free(self._bench, self._board)
            if len(self.peers) == 1:
                self._native.bench_free(self._bench)
            if self._trace is not None:
                self._trace.close(self._closed_at)
            super().close()

    def now_ns(self) -> int:
        with self.lock:
            return int(self._native.bench_now(self._bench)) if self._closed_at is None else self._closed_at

    def wait(self, duration_ns: int) -> None:
        while duration_ns > 0:
            with self.lock:
                if self._closed_at is not None:
                    return
                self._native.bench_wait(self._bench, min(duration_ns, _LONGEST_RUN_NS))
                self._run()
                if duration_ns > LONGEST_BIT:
                    for peer in self.peers:
                        peer._catch_up()
            duration_ns -= _LONGEST_RUN_NS

    def configure(self, running: bool) -> None:
        with self.lock:
            self._native.board_configure(self._bench, self._board, running)
            self._follow_dir()
            now = self._catch_up()
            if running:
                for port, cable in enumerate(self.rig.cables):
                    if not self.rig.inverted_ports >> port & 1:  # to those, the low since then is a pulse anyway
                        cable.disturb(now, "power-up")

    def select(self, selected: bool) -> None:
        with self.lock:
            self._native.board_select(self._board, selected)

    def shift(self, data: bytes, sck_hz: float) -> bytes:
        with self.lock:
            self._native.bench_shift(self._bench, self._board, data, len(data), sck_hz)
            self._run()
            return ctypes.string_at(self._native.bench_received(self._bench), len(data))

    def _finish_frame(self) -> None:
        """A board that repeats never stops, but its trace should end between two frames."""
        deadline = self.now_ns() + _LONGEST_FRAME_NS
        while self.now_ns() < min(deadline, self._native.board_traced_at(self._board) + _BETWEEN_FRAMES_NS):
            self.wait(_BETWEEN_FRAMES_NS // 4)

    def _run(self) -> None:
        for peer in self.peers:
            self._native.board_invert(self._bench, peer._board, peer.rig.inverted_ports)
        while not self._native.bench_run(self._bench):
            for peer in self.peers:
                peer._follow_dir()

    def _follow_dir(self) -> None:
        turn = self._native.board_turn(self._board)
        if not turn:
            return
        now = self._catch_up()
        for port, cable in enumerate(self.rig.cables):
            if turn == _DIR_FELL:
                edges = cable.release(now).astype(np.int64)
                self._native.port_answer(self._board, port, edges.tobytes(), len(edges))
            else:
                cable.reclaim(now)
                self._native.port_answer(self._board, port, b"", 0)

    def _catch_up(self) -> int:
        now = self.now_ns()
        if self._closed_at is not None:
            return now
        taken, until = c_void_p(), c_int64()
        for port, cable in enumerate(self.rig.cables):
            size = self._native.port_take(self._bench, self._board, port, LONGEST_BIT, byref(taken), byref(until))
            if size and cable.strips:
                for symbol in decode(np.frombuffer(ctypes.string_at(taken, 8 * size), np.int64)):
                    cable.feed(symbol)
            cable.advance(until.value)
        if self._trace is not None:
            self._trace.add(self._native.board_take_trace(self._board))
        faults = self._native.board_take_faults(self._board)
        for bit, message in _FAULTS.items():
            if faults & bit:
                self.rig.complain(now, None, message)
        return now
