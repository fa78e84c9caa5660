"""What a scan can find wrong with a port."""

from dataclasses import dataclass

from icepixel_gateware.protocol import LineFault

_MESSAGES = {
    "stuck_high": "the line stays high. Look for a short to the supply, or a missing pull-down or adapter.",
    "noise": "the line is never quiet. Check its ground and its pull-down, and shorten or shield the cable.",
    "malformed": "an answer had a width that no Gen2 LED sends. Check the cable and the strips' supply.",
    "too_many_strips": "more than 15 strips share this wire. Move some to another port.",
    "unresolved": "its strips could not be told apart for certain. Scan again, or use fewer strips on this port.",
    "overflow": "a strip is longer than 1,024 LEDs, so only the start of its fixed ID is known. Beyond 2,048 "
    "it is left out: split it, or drive it as a plain strip.",
    "needs_own_port": "a part without ID commands shares this wire. Give it a port to itself.",
    "duplicate_fixed_id": "these strips have the same fixed ID, and may swap places after a power cycle. "
    "Move one to another port.",
    "unsure_fixed_id": "a fixed ID could not be confirmed, so its strip may be taken for another after a power "
    "cycle. Run `icepixel doctor --gen2` to see why.",
    "declared": "the strips here are not the one declared with board.strip(), which stays in use. "
    "Leave that call out to use what the scan finds.",
}


@dataclass(frozen=True)
class Fault:
    port: int
    #: One of the names in docs/gen2.md, such as "stuck_high".
    kind: str
    #: The dynamic IDs concerned, if it is not the whole port.
    ids: tuple[int, ...] = ()

    @property
    def message(self) -> str:
        return f"Port {self.port}: {_MESSAGES[self.kind]}"


def line_fault(port: int, faults: LineFault) -> Fault:
    if LineFault.STUCK_HIGH in faults:
        return Fault(port, "stuck_high")
    return Fault(port, "noise" if LineFault.ENDLESS in faults else "malformed")
