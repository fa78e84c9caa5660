"""Talks to a virtual FPGA directly, with packets built from docs/link-protocol.md and not by the driver."""

import struct
import zlib

JOB, READ, WRITE = 0xC54A, 0xC552, 0xC557
END, LOW, HIGH, ZERO_HIGH, ONE_HIGH, PERIOD, DATA, ZEROS = (op << 13 for op in range(8))
INVERTED = 256
REGISTERS = (
    *("magic_low", "magic_high", "version", "session", "accepted", "played", "free", "alone"),
    *("corrupt", "cut", "refused", "out_of_order", "watchdog_ms", "watchdog_trips", "sync_missed", "pins"),
)


def words(*values):
    return struct.pack(f"<{len(values)}H", *values)


def packet(kind, argument, payload):
    body = words(kind, argument, len(payload) // 2) + payload
    return body + struct.pack("<I", zlib.crc32(body))


def bits(payload, ticks=(9, 26, 36), led_levels=0, inverted=False):
    timing = words(ZERO_HIGH | ticks[0] | INVERTED * inverted, ONE_HIGH | ticks[1], PERIOD | ticks[2])
    head = words(DATA | led_levels, len(payload) // (2 if led_levels else 1))
    return timing + head + payload + bytes(len(payload) % 2)


def frame(payload, ticks=(9, 26, 36), **keys):
    return bits(payload, ticks, **keys) + words(LOW | 600)


def command(byte):
    return words(HIGH | 80, LOW | 15) + bits(bytes([byte]))


FEEDBACK_REQUEST = words(HIGH | 40, LOW | 20, HIGH | 100)


def job(scripts, sync=0, listen=0, slot=0, class_row=0, ports=0x7FFF, limit=0, repeats=0, resumes=0, dither=1):
    body, entries = words(END), [18] * 15
    for port, script in scripts.items():
        entries[port] = 18 + len(body) // 2
        body += script + words(END)
    first = sync | listen << 2 | slot << 4 | class_row << 9
    return words(first, ports | resumes << 15, limit | repeats << 12 | dither - 1 << 13, *entries) + body


class Wire:
    def __init__(self, board, sck_hz=30e6, gap_ns=50, boot_ns=1_100_000):
        self.board, self.fpga, self.rig = board, board.fpga, board.rig
        self.sck_hz, self.gap_ns = sck_hz, gap_ns
        self.sequence = 0
        self.fpga.wait(boot_ns)

    def send(self, data):
        self.fpga.select(True)
        self.fpga.wait(self.gap_ns)
        received = self.fpga.shift(data, self.sck_hz)
        self.fpga.wait(self.gap_ns)
        self.fpga.select(False)
        self.fpga.wait(self.gap_ns)
        return received

    def submit(self, payload):
        self.send(packet(JOB, self.sequence, payload))
        self.sequence += 1

    def read(self, address, count):
        request = packet(READ, address, words(count))
        answer = self.send(request + bytes(2 * count + 6))[len(request) + 2 :]
        assert zlib.crc32(request[:-4] + answer[:-4]) == int.from_bytes(answer[-4:], "little")
        return list(struct.unpack(f"<{count}H", answer[:-4]))

    def status(self):
        return dict(zip(REGISTERS, self.read(0, 16), strict=True))

    def record(self, slot, port):
        first, second, third = (self.read(0x1000 + 512 * word + 16 * slot + port, 1)[0] for word in range(3))
        fields = {"delay": first & 511, "faults": first >> 9 & 15, "answered": first >> 13}
        return fields | {"width": second & 511, "classes": second >> 9, "count": third}

    def drain(self, limit_ms=500):
        for _ in range(limit_ms):
            self.fpga.wait(1_000_000)
            status = self.status()
            if status["played"] == status["accepted"]:
                return status
        raise AssertionError("the queue did not drain")
