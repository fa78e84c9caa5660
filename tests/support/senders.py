"""Packets of the show protocols, built from their specifications."""

import struct


def ddp(offset, data, push=True, sequence=0, kind=0x0B, device=1, flags=0x40):
    return struct.pack(">BBBBIH", flags | push, sequence, kind, device, offset, len(data)) + data


def ddp_frame(data, size=1440, push="last", sequence=lambda index: 0, offset=0, **keys):
    starts = range(0, len(data), size)
    pushes = {"last": [starts[-1]], "all": starts}.get(push, [])
    packets = [ddp(offset + at, data[at : at + size], at in pushes, sequence(n), **keys) for n, at in enumerate(starts)]
    return packets + [ddp(0, b"")] * (push == "separate")


def _sacn_root(vector, cid, framing):
    head = b"\x00\x10\x00\x00ASC-E1.17\x00\x00\x00"
    return head + struct.pack(">HI16s", 0x7000 | 22 + len(framing), vector, cid) + framing


def sacn(universe, data, sequence=0, cid=b"a", priority=100, sync=0, options=0, start_code=0, name=b"desk"):
    dmp = struct.pack(">HBBHHHB", 0x7000 | 11 + len(data), 2, 0xA1, 0, 1, len(data) + 1, start_code) + data
    framing = struct.pack(">HI64sBHBBH", 0x7000 | 77 + len(dmp), 2, name, priority, sync, sequence, options, universe)
    return _sacn_root(4, cid, framing + dmp)


def sacn_sync(address, sequence=0, cid=b"a"):
    return _sacn_root(8, cid, struct.pack(">HIBHH", 0x700B, 1, sequence, address, 0))


def artdmx(universe, data, sequence=0):
    return (
        b"Art-Net\0\x00\x50\x00\x0e"
        + bytes([sequence, 0, universe & 255, universe >> 8])
        + len(data).to_bytes(2)
        + data
    )


ARTSYNC = b"Art-Net\0\x00\x52\x00\x0e\0\0"
ARTPOLL = b"Art-Net\0\x00\x20\x00\x0e\0\0"


def in_universes(data, build, first, size=510, **keys):
    return [build(first + n, data[at : at + size], **keys) for n, at in enumerate(range(0, len(data), size))]


def opc(data, channel=0, command=0):
    return bytes([channel, command]) + len(data).to_bytes(2) + data


def fpp(kind, body=b""):
    """FPP's ControlPkt, from its src/MultiSync.h."""
    return b"FPPD" + bytes([kind]) + len(body).to_bytes(2, "little") + body


def fpp_sync(action, name, frame=0, seconds=0.0, file_type=0):
    """FPP's SyncPkt, filled as MultiSync::SendSeqSyncPacket and its siblings do."""
    number = ["start", "stop", "sync", "open"].index(action)
    return fpp(1, bytes([number, file_type]) + struct.pack("<If", frame, seconds) + name.encode() + b"\0")


def fpp_syncs(name, frames, step_s):
    """Each packet of a running player with its time: every 4 frames up to frame 32, and then every 10."""
    numbers = [*range(0, min(33, frames), 4), *range(42, frames, 10)]
    return [(number * step_s, fpp_sync("sync", name, number, number * step_s)) for number in numbers]


FPP_BLANK = fpp(3)
#: As xLights asks: version 2, hardware 0xC0, and no address.
FPP_DISCOVER = fpp(4, b"\2\1\xc0".ljust(200, b"\0"))


def patched(data, at, value):
    return data[:at] + value + data[at + len(value) :]


def ramp(count, start=0):
    return bytes((start + index) % 251 for index in range(count))
