"""`make test-multisync`: three `icepixel serve` processes follow a player on loopback, in real time.

Their clocks are 500 ppm apart, each misses a third of the packets, and one is killed half way and started again.
It times the host, so it is not among the tests. test_fpp_remote.py has the same in a time of its own.
"""

import re
import socket
import subprocess
import sys
import tempfile
import time
import urllib.request
from bisect import bisect_right
from contextlib import ExitStack
from itertools import pairwise
from pathlib import Path
from random import Random

from tests.support.latch_log import log_latches, true_time
from tests.support.senders import fpp_sync, fpp_syncs
from tests.support.sequences import numbered

NAME, STEP_S, FRAMES = "song.fseq", 0.025, 2600
ERRORS_PPM, LOSS, KILL_AT_S = (-500, 0, 500), 1 / 3, 30


def serve_with_a_wrong_clock(site, ppm):
    time.monotonic = lambda: true_time() * (1 + ppm * 1e-6)
    from icepixel.cli.serve import serve

    log_latches(site.with_suffix(".log"))
    serve(site)


class Remote:
    def __init__(self, folder, index):
        from tests.support.rigs import plain
        from tests.support.serving import ANY_PORT
        from tests.support.sites import write_site

        with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
            probe.bind(("127.0.0.1", 0))
            self.address = probe.getsockname()
        (folder := folder / str(index)).mkdir()
        settings = {"listen": f"127.0.0.1:{self.address[1]}", "offset": 3000 * index}
        self.index, self.site = index, write_site(folder, [plain(0, 1)], input={"fpp": settings}, web=ANY_PORT)
        #: When it was sent a packet since it last started.
        self.synced = []
        self.start()

    def start(self):
        command = [sys.executable, "-u", "-m", __spec__.name, self.site, str(ERRORS_PPM[self.index])]
        with self.site.with_suffix(".out").open("wb") as output:
            self.process = subprocess.Popen(command, stdout=output)
        self.synced.clear()

    def kill(self):
        self.process.kill()
        self.process.wait()

    def url(self):
        found = re.search(r"http://[\d.:]+", self.site.with_suffix(".out").read_text(encoding="utf-8"))
        return found and found[0]

    def shown(self, origin):
        """The times, from the sequence's start, and the frames' numbers."""
        rows = [line.split() for line in self.site.with_suffix(".log").read_text(encoding="utf-8").splitlines()]
        assert {int(tag) for _, _, tag in rows} <= {0, self.index + 1}, "it shows another's share"
        return [(float(when) - origin, int(number)) for when, number, tag in rows if int(tag)]


def play(remotes):
    random, origin = Random(1), true_time() + 0.5
    packets = [(-0.2, fpp_sync("open", NAME)), (0, fpp_sync("start", NAME)), *fpp_syncs(NAME, FRAMES, STEP_S)]
    victim, worst_s = remotes[1], 0
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as udp:
        for at, packet in packets:
            time.sleep(max(0, origin + at - true_time()))
            worst_s = max(worst_s, true_time() - origin - at)
            for remote in remotes:
                # One that is starting gets none, so that it is certain which are its first two.
                if random.random() >= LOSS and remote.url():
                    udp.sendto(packet, remote.address)
                    remote.synced.append(at)
            if victim and at >= KILL_AT_S:
                victim.kill()
                victim = victim.start()
    print(f"The host woke the player up to {1000 * worst_s:.0f} ms late. Longer stalls than a frame spoil the run.")
    return origin


def report(shown, second_sync_s):
    def number_at(rows, when):
        return rows[bisect_right(rows, (when,)) - 1][1]

    def spreads(begin_s, end_s):
        times = (begin_s + n / 1000 for n in range(round(1000 * (end_s - begin_s))))
        return [max(numbers) - min(numbers) for when in times for numbers in [[number_at(r, when) for r in shown]]]

    late, rejoined = spreads(60, 64), spreads(second_sync_s + STEP_S, second_sync_s + 1)
    for title, found in (("From 60 s to 64 s", late), ("For 1 s from the restarted one's second sync", rejoined)):
        print(f"{title}: at most {max(found)} frames apart, and on the same frame {found.count(0) / len(found):.0%}")
    for ppm, rows in zip(ERRORS_PPM, shown, strict=True):
        lags = sorted(1000 * (when - number * STEP_S) for when, number in rows if 60 <= when < 64)
        skips = sum(b != a + 1 for (when, a), (then, b) in pairwise(rows) if when > 2 and then - when < 0.5)
        print(f"{ppm:+} ppm: {lags[len(lags) // 2]:.1f} ms behind the player, {skips} skips in {len(rows)} frames")
    return max(late + rejoined) <= 1


def main():
    from tests.support.sites import wait_until

    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with tempfile.TemporaryDirectory() as folder, ExitStack() as stack:
        remotes = []
        for index in range(3):
            remotes.append(remote := Remote(Path(folder), index))
            stack.callback(remote.kill)
            share = numbered(FRAMES, 3000 * index, "raw", index + 1)
            opener.open(f"{wait_until(remote.url, 60)}/fpp?path=uploadFile&filename={NAME}", share, 60).close()
        origin = play(remotes)
        stack.close()
        sys.exit(not report([remote.shown(origin) for remote in remotes], remotes[1].synced[1]))


if __name__ == "__main__":
    serve_with_a_wrong_clock(Path(sys.argv[1]), int(sys.argv[2])) if sys.argv[1:] else main()
