"""The FPP remote against a player's packets, in a time that the test moves."""

from bisect import bisect_right
from itertools import pairwise
from random import Random

import pytest

from icepixel.show.players.remote import Remote
from icepixel.show.source import OnAir
from tests.support.rigs import plain
from tests.support.senders import FPP_BLANK, FPP_DISCOVER, fpp, fpp_sync, fpp_syncs, patched
from tests.support.sequences import fseq, numbered
from tests.support.serving import SENDER, Bench
from tests.support.sites import plan_of

STEP_S, NAME, BLACK = 0.025, "song.fseq", bytes(3)


class Host(Bench):
    """A remote whose clock is off by `ppm`. All times given to it and by it are the player's."""

    def __init__(self, folder, ppm=0, offset=0, frames=4000, kind="raw"):
        (folder / "sequences").mkdir(parents=True, exist_ok=True)
        (folder / "sequences" / NAME).write_bytes(numbered(frames, offset, kind))
        super().__init__(folder, "fpp", 1, offset=offset)
        self.remote, self.rate, self.times = Remote(self.receiver), 1 + ppm * 1e-6, []
        self.due = self.now

    def step(self, now):
        _, picture, self.due = self.remote.step(now, OnAir(self.receiver.plan))
        if picture is not None:
            self.frames.append(picture.canvas.tobytes())
            self.times.append((now - 100) / self.rate)

    def run(self, packets, until):
        for at, packet in [*sorted(packets, key=lambda timed: timed[0]), (until, None)]:
            while self.due < 100 + at * self.rate:
                self.now = max(self.now, self.due)
                self.step(self.now)
            self.now = max(self.now, 100 + at * self.rate)
            if packet is not None:
                self.send(packet)
                self.due = self.now
        return self

    @property
    def numbers(self):
        return [int.from_bytes(frame[:2]) for frame in self.frames if frame != BLACK]

    def number_at(self, time):
        return int.from_bytes(self.frames[bisect_right(self.times, time) - 1][:2])


@pytest.fixture
def host(tmp_path):
    hosts = []
    yield lambda **keys: hosts.append(Host(tmp_path / str(len(hosts)), **keys)) or hosts[-1]
    for each in hosts:
        each.remote.close()


def playing(frames, name=NAME, begin=0.0):
    packets = [(0, fpp_sync("open", name)), (0, fpp_sync("start", name)), *fpp_syncs(name, frames, STEP_S)]
    return [(begin + at, packet) for at, packet in packets]


def sync(at, position_s):
    return at, fpp_sync("sync", NAME, round(position_s / STEP_S), position_s)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("spread_ppm", [500, 5000])
def test_three_remotes_keep_within_a_frame_and_never_jump(host, seed, spread_ppm):
    random, hosts = Random(seed), []
    for index in range(3):
        packets = [(at + random.expovariate(1 / 0.004), p) for at, p in playing(2440) if random.random() > 1 / 3]
        hosts.append(host(ppm=(index - 1) * spread_ppm, offset=3 * index, kind="zstd").run(packets, 61))
    for time in (1 + n * 0.0137 for n in range(4350)):
        shown = [each.number_at(time) for each in hosts]
        assert max(shown) - min(shown) <= 1 and all(abs(number - time // STEP_S) <= 1 for number in shown)
    for each in hosts:
        assert {b - a for a, b in pairwise(each.numbers[40:])} == {1}


def test_without_syncs_such_clocks_would_be_frames_apart(host):
    slow, fast = (host(ppm=ppm).run(playing(1), 61) for ppm in (-500, 500))
    assert fast.number_at(60.01) - slow.number_at(60.01) >= 2


@pytest.mark.parametrize("first_delay_s", [0, 0.2])
def test_joining_in_mid_sequence_is_in_step_at_the_second_sync(host, first_delay_s):
    remote = host(kind="zstd").run([sync(30 + first_delay_s, 30), sync(30.25, 30.25)], 31)
    assert remote.numbers[0] == 1200 and remote.number_at(30.26) == 1210


@pytest.mark.parametrize("error_s", [-0.3, 0.3])
def test_a_player_that_slips_is_caught_up_with_frame_by_frame(host, error_s):
    remote = host().run(playing(200) + [sync(n / 4, n / 4 + error_s) for n in range(21, 48)], 12)
    assert remote.numbers == list(range(len(remote.numbers)))
    assert all(0.022 < b - a < 0.028 for a, b in pairwise(remote.times[1:]))
    assert remote.number_at(11.01) == 440 + round(error_s / STEP_S)


@pytest.mark.parametrize("target_s", [1, 4, 6, 80])
def test_a_player_that_seeks_is_followed_at_once(host, target_s):
    remote = host(kind="zlib").run([*playing(200), sync(5, target_s), sync(5.25, target_s + 0.25)], 6)
    assert remote.number_at(5.26) == 40 * target_s + 10


@pytest.mark.parametrize("delay_s", [0.2, 1])
def test_one_packet_that_was_held_up_changes_nothing(host, delay_s):
    remote = host().run([*playing(400), sync(5.1, 5.1 - delay_s)], 9)
    assert all(abs(time - number * STEP_S) < 0.001 for time, number in zip(remote.times, remote.numbers, strict=True))


def test_the_seconds_count_and_the_frame_only_without_them(host):
    assert host().run([(0, fpp_sync("sync", NAME, 100, 5.0))], 0.01).numbers == [200]
    assert host().run([(0, fpp_sync("sync", NAME, 100, 0.0))], 0.01).numbers == [100]


@pytest.mark.parametrize("kind", ["raw", "zstd"])
def test_a_start_that_comes_while_the_file_is_being_opened(host, kind):
    """FPP's Sequence.cpp sends it as soon as its own file is open, so it may be younger than the step that takes it."""
    remote = host(kind=kind)
    began = remote.now
    remote.send(fpp_sync("open", NAME))
    remote.now += 0.005
    remote.send(fpp_sync("start", NAME))
    remote.step(began)
    assert remote.frames == [b"\0\0\xff"]
    assert remote.run([], 0.2).frames == [number.to_bytes(2) + b"\xff" for number in range(8)]


def test_open_waits_and_what_is_meant_for_others_is_ignored(host):
    others = [fpp_sync("start", "song.mp3", file_type=1), fpp(6, b"Volume Set\0"), fpp(4, bytes(294))]
    remote = host().run([(0, fpp_sync("open", NAME)), *((1, packet) for packet in others)], 5)
    assert remote.frames == remote.refused == remote.receiver.hints.sentences == []


def test_stop_is_for_its_own_sequence_and_black_follows_even_if_the_blank_is_lost(host):
    stops = [(0.5, fpp_sync("stop", "other.fseq")), (1.01, fpp_sync("stop", NAME)), sync(1.02, 1)]
    remote = host().run(playing(40) + stops, 9)
    assert remote.numbers == list(range(41)) and remote.frames[-1] == BLACK and remote.times[-1] < 2


def test_blank_is_at_once_and_the_end_of_the_file_needs_no_stop(host):
    blanked, ended = host().run([*playing(40), (1.01, FPP_BLANK)], 9), host(frames=40).run(playing(40), 9)
    assert blanked.frames[-1] == BLACK and blanked.times[-1] == pytest.approx(1.01, abs=0.001)
    assert ended.numbers == list(range(40)) and ended.frames[40:] == [BLACK]


@pytest.mark.parametrize("lost", [0, 3])
@pytest.mark.parametrize("name", [NAME, "next.fseq"])
def test_there_is_no_black_between_two_sequences(host, tmp_path, name, lost):
    remote = host(frames=120)
    (tmp_path / "0" / "sequences" / "next.fseq").write_bytes(numbered(120))
    remote.run(playing(120) + [(3, fpp_sync("stop", NAME)), *playing(120, name, 3.2)][lost:], 6.1)
    assert BLACK not in remote.frames and remote.numbers == [*range(120), *range(len(remote.numbers) - 120)]
    assert remote.number_at(6.01) == 112


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("new.fseq", None, "Cannot read"),
        ("new.fseq", b"PSEQ", "truncated"),
        ("new.fseq", patched(numbered(200, kind="zstd"), 94, b"junk"), "corrupt"),
        ("new.fseq", numbered(200, 900), "start at 900"),
        ("../outside.fseq", numbered(200), "plain file name"),
    ],
    ids=["missing", "truncated", "corrupt", "another share", "outside"],
)
def test_a_sequence_that_cannot_be_played_is_dark_and_explained(host, tmp_path, caplog, name, content, cause):
    remote, path = host(), tmp_path / "0" / "sequences" / name
    if content:
        path.write_bytes(content)
    remote.run(playing(40) + playing(40, name, 1), 2)
    (hint,) = remote.receiver.hints.sentences
    assert remote.frames[-1] == BLACK and cause in hint and "`folder`" in hint and caplog.text.count(hint) == 1
    if name == "new.fseq":
        path.write_bytes(numbered(200))
        remote.run([(2, fpp_sync("sync", name, 40, 1))], 2.01)
        assert remote.numbers[-1] == 40 and remote.receiver.hints.sentences == []


def test_a_share_that_is_beside_the_canvas_names_the_offset(host, tmp_path):
    remote = host()
    (tmp_path / "0" / "sequences" / NAME).write_bytes(numbered(200, 1))
    assert "set `offset` = 1 in [input.fpp]" in remote.run(playing(4), 1).receiver.hints.sentences[0]


def test_a_canvas_that_grows_in_mid_sequence_keeps_its_time(host, tmp_path):
    remote = host()
    (tmp_path / "0" / "sequences" / NAME).write_bytes(fseq("raw", [bytes([n]) * 6 for n in range(200)]))
    remote.run(playing(1), 1.01).receiver.apply_plan(plan_of(tmp_path / "0", [plain(0, 2)]))
    assert remote.run([], 2.01).frames[-1] == bytes([80]) * 6 and remote.frames[40] == bytes([40]) * 3


def test_a_second_player_waits_for_the_first_to_fall_silent(host):
    remote = host().run(playing(40), 1)
    remote.send(FPP_BLANK, sender=("127.0.0.2", 1))
    assert BLACK not in remote.run([], 2).frames and remote.refused == ["outranked"]


def test_discovery_is_answered_as_xlights_reads_it(tmp_path):
    bench = Bench(tmp_path, "fpp", 100, offset=3000)
    (ping, asker), (same, port) = bench.send(FPP_DISCOVER)
    assert (asker, port, same) == (SENDER, ("127.0.0.1", 32320), ping)
    # The offsets of ProcessFPPPingPacket in xLights' FPP.cpp.
    assert (len(ping), ping[:9]) == (301, b"FPPD\4\x26\1\3\0")
    assert ping[9] in (0xC2, 0xC3) and int.from_bytes(ping[10:12]) >= 4 and ping[14:19] == b"\x08\x7f\0\0\1"
    version, model, ranges = (ping[at:].partition(b"\0")[0] for at in (84, 125, 166))
    assert version.startswith(b"icepixel ") and (model, ranges) == (b"icepixel", b"3000-3299")
    assert bench.send(ping) == [] and len(bench.send(*[FPP_DISCOVER] * 100)) < 40
