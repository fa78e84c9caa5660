"""Finds wiring faults from what the FPGA's own pins read. DIR stays high, so nothing is listened to."""

from collections.abc import Collection
from dataclasses import dataclass
from itertools import combinations

from icepixel_gateware.protocol import PORTS, Listen

from ..driver.job import make_job
from ..driver.script import high_us, low_us
from ..errors import LinkError
from ..gen2.dialogue import Dialogue
from .session import BoardSession

_MESSAGES = {
    "stuck_high": "reads high while driven low. Look for a short to 3.3 V.",
    "stuck_low": "reads low while driven high. Look for a short to ground.",
    "shorted": "are shorted together.",
    "unadapted": "has no pull-down, so no two-way adapter. Plain strips behind a one-way buffer are fine; do not scan.",
}
_ALL = frozenset(range(PORTS))


@dataclass(frozen=True)
class PinFault:
    kind: str
    ports: tuple[int, ...]

    @property
    def message(self) -> str:
        noun = "Port" if len(self.ports) == 1 else "Ports"
        return f"{noun} {' and '.join(map(str, self.ports))} {_MESSAGES[self.kind]}"


def _read_pins(session: BoardSession, high: Collection[int]) -> frozenset[int]:
    """The pins that read high while those ports are driven high. A strip takes that for one bit."""
    hold = make_job(dict.fromkeys(high, high_us(2000)) or {0: low_us(2000)})
    for _ in range(10):
        session.queue.drain()
        session.queue.submit([hold, make_job({0: low_us(1000)})])
        # The status comes in the same transfer as the jobs, unless that had to be repeated.
        if session.queue.holds(hold):
            return frozenset(port for port in _ALL if session.queue.status.pins >> port & 1)
    raise LinkError("The link is too unreliable for the self-test. Try another USB cable.")


def check_pins(session: BoardSession) -> list[PinFault]:
    session.wake(_ALL)
    stuck_high = _read_pins(session, ())
    stuck_low = _ALL - _read_pins(session, _ALL)
    alone = {port: _read_pins(session, [port]) - stuck_high for port in _ALL - stuck_high - stuck_low}
    # Either driver may win a short: the other pin follows, or this one stays low.
    pairs = {tuple(sorted((port, other))) for port, high in alone.items() for other in high - {port}}
    held_down = sorted(port for port, high in alone.items() if port not in high)
    pairs |= {pair for pair in combinations(held_down, 2) if _read_pins(session, pair) >= set(pair)}
    in_no_pair = tuple(port for port in held_down if not any(port in pair for pair in pairs))

    dialogue = Dialogue()
    dialogue.overhear(_ALL - stuck_high, Listen.FLOAT)
    heard = dialogue.run(session.queue)
    return [
        *(PinFault("stuck_high", (port,)) for port in sorted(stuck_high)),
        *(PinFault("stuck_low", (port,)) for port in sorted(stuck_low)),
        *(PinFault("shorted", ports) for ports in [*sorted(pairs), in_no_pair] if ports),
        *(PinFault("unadapted", (port,)) for port in sorted(_ALL - stuck_high) if not heard.answer(0, port).silent),
    ]
