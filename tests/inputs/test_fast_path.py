"""The fast path must give the same frames and counters as the plain one, whatever a network does to a stream."""

import socket
from collections import Counter
from random import Random

import pytest

from icepixel.inputs.datagrams import ROWS, Batch, DatagramReader, best_reader
from icepixel.inputs.receiver import Refused
from icepixel.inputs.steady import SteadyStream
from tests.support.rigs import plain
from tests.support.senders import ARTPOLL, ARTSYNC, artdmx, ddp, ddp_frame, patched, sacn, sacn_sync
from tests.support.serving import Bench

DESK, RIVAL = ("10.0.0.1", 50000), ("10.0.0.2", 50000)
PIXELS = 80


class Input:
    """A receiver with the fast path in front of it or not, as the server would drive it."""

    def __init__(self, folder, name, settings, *, fast):
        self.bench = Bench(folder, name, PIXELS, **settings)
        self.receiver, self.refused, self.replies, self.dispatched = self.bench.receiver, Counter(), [], 0
        self.stream = SteadyStream(self.receiver, self._dispatch) if fast else None

    def take(self, packets, now):
        self.tick(now)
        if self.stream:
            self.stream.take(Batch.of(packets, 800), now)
        for packet, sender in () if self.stream else packets:
            self._dispatch(packet, sender, now)

    def tick(self, now):
        for each in filter(None, (self.stream, self.receiver)):
            each.tick(now)
        self.receiver.review(now)

    def outcome(self):
        receiver, bench = self.receiver, self.bench
        return bench.frames, self.refused, receiver.packets, receiver.source, self.replies, bench.released

    def _dispatch(self, packet, sender, now):
        self.receiver.packets += 1
        self.dispatched += 1
        try:
            self.replies += self.receiver.receive(packet, sender, now)
        except Refused as refusal:
            self.refused[refusal.reason] += 1
            return False
        return True


class Sender:
    """Its habits are drawn once: how it cuts a frame up, numbers the packets and ends the frame."""

    def __init__(self, random, name, size, address=DESK, cid=b"a", priority=100):
        self._random, self._name, self._size = random, name, size
        self._address, self._cid, self._priority = address, cid, priority
        self._channels = random.choice([3 * PIXELS] * 4 + [3 * PIXELS + 7, 2 * PIXELS])
        self._counts = random.choice(["frames", "frames", "packets", "never", "backwards"])
        self._ends = random.choice(["plain", "sync", "all"])
        self._count = random.randrange(256)

    def frame(self):
        data = self._random.randbytes(self._channels) if self._random.random() < 0.8 else bytes(self._channels)
        self._count += {"frames": 1, "backwards": -3}.get(self._counts, 0)
        parts = [data[at : at + self._size] for at in range(0, len(data), self._size)]
        if self._name == "ddp":
            push = {"plain": self._random.choice(["last"] * 30 + [None]), "sync": "separate", "all": "all"}[self._ends]
            packets = ddp_frame(data, self._size, push, lambda index: self._number() % 16)
        elif self._name == "sacn":
            keys = {"cid": self._cid, "priority": self._priority, "sync": 7 * (self._ends == "sync")}
            packets = [sacn(1 + n, part, self._number(), **keys) for n, part in enumerate(parts)]
            packets += [sacn_sync(7, self._number(), self._cid)] * (self._ends == "sync")
        else:
            packets = [artdmx(n, part, self._number()) for n, part in enumerate(parts)]
            packets += [ARTSYNC] * (self._ends == "sync")
        return [(packet, self._address) for packet in packets]

    def _number(self):
        self._count += self._counts == "packets"
        return 0 if self._counts == "never" else self._count % 256


def bent(random, name, frame, earlier, rival):
    """The frame's packets, with one of the things that go wrong."""
    at, frame = random.randrange(len(frame)), list(frame)
    packet, sender = frame[at]
    aside = {"ddp": ddp(0, b"", device=251, flags=0x42), "artnet": ARTPOLL}.get(name, patched(sacn_sync(1), 43, b"\2"))
    match random.randrange(11):
        case 0:
            del frame[at]
        case 1:
            frame.insert(at, frame[at])
        case 2:
            frame.append(frame.pop(at))
        case 3:
            frame[at] = packet[: random.randrange(len(packet))], sender
        case 4:
            place = random.randrange(min(len(packet), 126 if name == "sacn" else 18))
            frame[at] = patched(packet, place, bytes([packet[place] ^ 1 << random.randrange(8)])), sender
        case 5:
            frame[at] = earlier[at % len(earlier)]
        case 6:
            frame = earlier
        case 7:
            frame[at:at] = rival.frame()[: random.choice([1, 99])]
        case 8:
            frame.insert(at, (aside, ("127.0.0.1", 1)))
        case 9:
            frame[at] = packet + b"\0", sender
        case _:
            frame[at] = (patched(packet, 112, b"\x40"), sender) if name == "sacn" else (packet, RIVAL)
    return frame


def play(random, name, size, inputs):
    desk, rival = Sender(random, name, size), Sender(random, name, size, RIVAL, b"b", random.choice([50, 100, 150]))
    now, frames = 100.0, [desk.frame()]
    for _ in range(random.choice([60, 300])):
        frames.append(frame := desk.frame())
        if random.random() < 0.04:
            frame = bent(random, name, frame, random.choice(frames[-3:]), rival)
        now += random.choice([0.025] * 60 + [0, 0.003, 0.9, 3, 5])
        while frame:
            count = random.choice([1, 3, 99, 99])
            now += random.choice([0.0002] * 200 + [0.003, 0.009, 0.011, 0.06])
            for each in inputs:
                each.take(frame[:count], now)
            frame = frame[count:]
    for each in inputs:
        each.tick(now + 3)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["ddp", "sacn", "artnet"])
def test_both_paths_give_the_same_frames_and_counters(tmp_path, name):
    dispatched = Counter()
    for seed in range(40):
        random = Random(seed)
        size = random.choice([15, 24])
        settings = {"offset": random.choice([0, 0, 4])} | ({} if name == "ddp" else {"channels": size})
        fast, plain = (Input(tmp_path, name, settings, fast=fast) for fast in (True, False))
        play(random, name, size, [fast, plain])
        assert fast.outcome() == plain.outcome(), f"seed {seed}"
        dispatched.update(fast=fast.dispatched, plain=plain.dispatched)
    assert dispatched["fast"] < 0.6 * dispatched["plain"], "the fast path is hardly ever taken"


def numbered(name, number):
    data = bytes([number]) * 3 * PIXELS
    if name == "ddp":
        return [(packet, DESK) for packet in ddp_frame(data, 24)]
    build, first = (sacn, 1) if name == "sacn" else (artdmx, 0)
    return [(build(first + n, data[:24], number), DESK) for n in range(10)]


@pytest.mark.parametrize("name", ["ddp", "sacn", "artnet"])
@pytest.mark.parametrize("whole_before", [1, 8], ids=["plain", "steady"])
@pytest.mark.parametrize(("had", "missed"), [(0, 0), (4, 4), (4, 7), (7, 2), (0, 9)])
def test_no_frame_is_shown_that_the_kernel_has_made_a_gap_in(tmp_path, name, whole_before, had, missed):
    fast, now = Input(tmp_path, name, {} if name == "ddp" else {"channels": 24}, fast=True), 100
    for number in range(1, whole_before + 1):
        fast.take(numbered(name, number), now := now + 0.01)
    if had:
        fast.take(numbered(name, 20)[:had], now)
    fast.stream.note_loss()
    fast.take(numbered(name, 30)[missed:], now)
    for number in (31, 32):
        fast.take(numbered(name, number), now := now + 0.01)
    assert all(len(set(frame)) == 1 for frame in fast.bench.frames)
    assert [frame[0] for frame in fast.bench.frames][-2:] == [31, 32]


def test_a_steady_stream_is_still_examined_for_mismatched_settings(tmp_path):
    bench = Bench(tmp_path, "sacn", 2048, channels=512)
    stream = SteadyStream(bench.receiver, lambda *packet: not bench.receiver.receive(*packet))
    for number in range(100):
        data = bytes([number > 10]) * 510 + bytes(2)
        stream.take(Batch.of([(sacn(1 + n, data, number), DESK) for n in range(12)], 800), 100 + number / 40)
        bench.receiver.review(100 + number / 40)
    assert ["`channels` = 510" in hint for hint in bench.receiver.hints.sentences] == [True]


def test_the_hint_at_one_short_universe_among_many_stays(tmp_path):
    bench = Bench(tmp_path, "sacn", 170 * 120, strips=[plain(port, 170 * 8) for port in range(15)])
    stream, hinted = SteadyStream(bench.receiver, lambda *packet: not bench.receiver.receive(*packet)), []
    for number in range(120):
        packets = [(sacn(1 + n, bytes(300 if n == 50 else 510), number), DESK) for n in range(120)]
        stream.take(Batch.of(packets, 800), 100 + number / 4)
        bench.receiver.review(100 + number / 4)
        hinted.append(bool(bench.receiver.hints.sentences))
    assert all(hinted[8:])


@pytest.mark.parametrize("make_reader", [DatagramReader, best_reader])
@pytest.mark.parametrize(("family", "host"), [(socket.AF_INET, "127.0.0.1"), (socket.AF_INET6, "::1")])
def test_each_reader_gives_datagrams_of_any_size_with_their_senders(make_reader, family, host):
    reader, sent, got = make_reader(), [b"", Random(0).randbytes(9000), *(b"%d" % n for n in range(ROWS))], []
    with socket.socket(family, socket.SOCK_DGRAM) as ours, socket.socket(family, socket.SOCK_DGRAM) as theirs:
        try:
            ours.bind((host, 0))
        except OSError:
            pytest.skip("this computer has no such loopback address")
        theirs.bind((host, 0))
        ours.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 2**20)
        ours.setblocking(False)
        reader.prepare(ours)
        for packet in sent:
            theirs.sendto(packet, ours.getsockname())
        for _ in range(3):
            batch, drops = reader.read(ours)
            got += [batch.packet(index) for index in range(len(batch.sizes))]
        assert got == [(packet, theirs.getsockname()) for packet in sent] and drops == 0
