"""Packets, scripts and registers: the one definition that the gateware and the host share.

docs/link-protocol.md explains them. Everything is made of 16-bit words, sent low byte first.
"""

import struct
import zlib
from enum import IntEnum, IntFlag

VERSION = 3
MAGIC = b"icpx"

PORTS = 15
CLOCK_HZ = 30_000_000
#: Each port is served once per step, so a step has one tick for each port.
STEP_TICKS = PORTS
STEP_NS = 1_000_000_000 * STEP_TICKS // CLOCK_HZ
STEPS_PER_US = 1000 // STEP_NS

#: One word of the ring stays empty, to tell full from empty.
QUEUE_WORDS = 0xFFFF
BLACKOUT_WORDS = 512
#: The lines rest this long after a reset: more than any built-in chip's reset time.
HOLDOFF_STEPS = 2048
SYNC_TIMEOUT_STEPS = 200_000


class Fields:
    """Bit fields that fill whole words, least significant first."""

    def __init__(self, **widths: int) -> None:
        self.widths = widths
        self.words = sum(widths.values()) // 16
        self._places: dict[str, tuple[int, int]] = {}
        shift = 0
        for name, width in widths.items():
            self._places[name] = shift, (1 << width) - 1
            shift += width

    def pack(self, **values: int) -> bytes:
        packed = 0
        for name, value in values.items():
            shift, mask = self._places[name]
            if not 0 <= value <= mask:
                raise ValueError(f"{name} must be 0 to {mask}, not {value}")
            packed |= value << shift
        return packed.to_bytes(2 * self.words, "little")

    def unpack(self, data: bytes) -> dict[str, int]:
        packed = int.from_bytes(data[: 2 * self.words], "little")
        return {name: packed >> shift & mask for name, (shift, mask) in self._places.items()}


# Packets


class Packet(IntEnum):
    """The first word of a packet. The argument, the length, the payload and a CRC-32 follow."""

    JOB = 0xC54A
    READ = 0xC552
    WRITE = 0xC557


PACKET_HEAD_BYTES = 6
CRC_BYTES = 4
#: A read's answer starts this long after the request, which lets it cross both clock domains.
TURNAROUND_BYTES = 2


def crc32(data: bytes | memoryview, value: int = 0) -> int:
    """zlib's. On more than 5 KiB at once that lets other threads in, which costs several times as much as the sum."""
    view = memoryview(data)
    for start in range(0, len(view), 5120):
        value = zlib.crc32(view[start : start + 5120], value)
    return value


def packet(kind: Packet, argument: int, payload: bytes) -> bytes:
    head = struct.pack("<HHH", kind, argument, len(payload) // 2)
    return b"".join((head, payload, struct.pack("<I", crc32(payload, crc32(head)))))


def answer_crc(request: bytes, data: bytes) -> bytes:
    """The CRC that ends an answer. It continues the request's, so it fits no other request."""
    return struct.pack("<I", crc32(data, int.from_bytes(request[-CRC_BYTES:], "little")))


# Registers


class Register(IntEnum):
    MAGIC_LOW = 0
    MAGIC_HIGH = 1
    VERSION = 2
    SESSION = 3
    ACCEPTED = 4
    PLAYED = 5
    FREE = 6
    ALONE = 7
    CORRUPT = 8
    CUT = 9
    REFUSED = 10
    OUT_OF_ORDER = 11
    WATCHDOG_MS = 12
    WATCHDOG_TRIPS = 13
    SYNC_MISSED = 14
    PINS = 15


class Region(IntEnum):
    """Where each memory starts. A region is 0x1000 words; addresses wrap within its memory."""

    REGISTERS = 0x0000
    RECORDS = 0x1000
    CLASSES = 0x2000
    BLACKOUT = 0x3000


# Jobs


class Sync(IntEnum):
    NONE = 0
    LEAD = 1
    FOLLOW = 2


class Listen(IntEnum):
    """What the board does with the lines once every script has ended."""

    NONE = 0
    ID = 1
    FEEDBACK = 2
    #: Outputs off while DIR stays high: shows whether the pins have their pull-downs.
    FLOAT = 3


#: `limit` bounds a listen, and is the pause of a job that repeats. `dither` is the extra bits of levels, less one.
JOB_HEADER = Fields(sync=2, listen=2, slot=5, class_row=7, ports=15, resumes=1, limit=12, repeats=1, dither=3)
LIMIT_STEPS = 256
#: The header, then each port's entry: where its script starts, in words from the header.
JOB_HEAD_WORDS = JOB_HEADER.words + PORTS
#: The queue keeps a job's length in front of it.
MAX_JOB_WORDS = QUEUE_WORDS - 1
#: A longer job plays only once, so that there is always room for one that ends a repeat.
MAX_REPEATING_WORDS = 0xFEFF

#: Steps from the queue to the first script word, and from the last END to the next job or the listen.
LEAD_IN_STEPS = 5
LEAD_OUT_STEPS = 3
#: Steps from a listen's last sample to the next job.
LISTEN_OUT_STEPS = 5


class Op(IntEnum):
    """The top three bits of a script word; the rest is its argument."""

    END = 0
    LOW = 1
    HIGH = 2
    ZERO_HIGH = 3
    ONE_HIGH = 4
    PERIOD = 5
    DATA = 6
    ZEROS = 7


OP_SHIFT = 13
MAX_WAIT_STEPS = (1 << OP_SHIFT) - 1
MAX_DATA_BYTES = 0xFFFF
#: At most one bit may start in a step, and the link needs a share of the queue's memory cycles.
MIN_PERIOD_TICKS = 24
MAX_PERIOD_TICKS = 255
#: In the argument of ZERO_HIGH: from this word on, the port's line rests high and its pulses are low.
INVERTED = 1 << 8
#: The argument of DATA is 0 for bytes. For 16-bit levels it is how many of them an LED has.
MAX_LEVELS_PER_LED = 7
MAX_DITHER_BITS = 8
#: 256 divided by the golden ratio: neighbouring LEDs are far apart in phase, so a strip as a whole is steady.
DITHER_PHASE_STEP = 159


def bit_steps(byte_count: int, period_ticks: int) -> int:
    """How long the bits of a DATA or ZEROS last. They end on a step."""
    return max(1, -(-8 * byte_count * period_ticks // STEP_TICKS))


# Listening. Lines are sampled once a step.

FILTER_SAMPLES = 3
QUIET_STEPS = 160 * STEPS_PER_US
#: Longer than the answers of two strips with one ID, run together.
STUCK_STEPS = 250 * STEPS_PER_US


class PulseClass(IntEnum):
    NONE = 0
    SHORT = 1
    MEDIUM = 2
    LONG = 3


#: Widths in steps: 10, 20, 40 and 77 µs with their ±20 %, widened until they meet.
FEEDBACK_WIDTHS = {
    PulseClass.SHORT: range(6 * STEPS_PER_US, 14 * STEPS_PER_US),
    PulseClass.MEDIUM: range(14 * STEPS_PER_US, 28 * STEPS_PER_US),
    PulseClass.LONG: range(28 * STEPS_PER_US, 54 * STEPS_PER_US),
}
ID_WIDTHS = range(54 * STEPS_PER_US, 105 * STEPS_PER_US)


class LineFault(IntFlag):
    """What went wrong while a port listened."""

    STUCK_HIGH = 1
    MALFORMED = 2
    OVERFLOW = 4
    ENDLESS = 8


RECORD = Fields(delay=9, faults=4, answered=1, _0=2, width=9, classes=3, _1=4, count=13, _2=3)
MAX_PULSES = 4096
SLOTS = 32
#: Records and classes are stored in rows of one word per port.
ROW_WORDS = 16
CLASS_ROWS = 128
CLASSES_PER_WORD = 8


def record_address(word: int, slot: int) -> int:
    """The row that holds one word of every port's record."""
    return Region.RECORDS + (word * SLOTS + slot) * ROW_WORDS
