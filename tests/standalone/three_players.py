"""Three `icepixel serve` processes play one schedule for a minute, in real time. Run by `make test-in-step`.

One is killed and started again. One has its clock stepped by 0.3 s, which must not put it out of step.
"""

import subprocess
import sys
import tempfile
import time
from bisect import bisect_right
from contextlib import ExitStack
from pathlib import Path

from icepixel.cli.serve import serve
from icepixel.show.standalone import clock
from tests.support.latch_log import log_latches
from tests.support.rigs import plain
from tests.support.sequences import numbered
from tests.support.serving import ANY_PORT
from tests.support.sites import wait_until, write_site

FILES = 5
KILL_AT_S, STEP_AT_S, END_S = 20, 35, 65


def serve_and_log(site):
    log_latches(site.with_name("log"))
    clock.is_synchronised = lambda: True
    time.time = lambda true=time.time: true() + 0.3 * site.with_name("stepped").exists()
    serve(site)


def start(folder):
    (folder / "log").touch()
    return subprocess.Popen([sys.executable, "-m", __spec__.name, folder / "site.toml"], stdout=subprocess.DEVNULL)


def shown(folder):
    """The times, and the frames as their file and number."""
    rows = (line.split() for line in (folder / "log").read_text(encoding="utf-8").splitlines())
    return [(float(when), (int(tag), int(number))) for when, number, tag in rows]


def set_up(folder, share):
    (folder / "sequences").mkdir(parents=True)
    for n in range(FILES):
        (folder / "sequences" / f"{n}.fseq").write_bytes(numbered(200 + 40 * n, 3 * share, "zstd", n + 1))
    playlist = {"name": "all", "items": [f"{n}.fseq" for n in range(FILES)], "shuffle": True}
    tables = {"playlist": [playlist], "schedule": [{"show": "all"}], "input": {"ddp": ANY_PORT}, "web": ANY_PORT}
    write_site(folder, [plain(0, 1)], start_channel=3 * share + 1, **tables)


def frames_apart(frames):
    """At a change of file, the one that is ahead counts its frames in the new one."""
    numbers = [number for _, number in frames]
    if len({file for file, _ in frames}) == 1:
        return max(numbers) - min(numbers)
    newest = min(frames, key=lambda frame: frame[1])[0]
    return max(number + 1 if file == newest else 160 + 40 * file - number for file, number in frames)


def main():
    with tempfile.TemporaryDirectory() as name, ExitStack() as stack:
        folders, processes = [Path(name) / str(share) for share in range(3)], []
        stack.callback(lambda: [(process.kill(), process.wait()) for process in processes])
        for share, folder in enumerate(folders):
            set_up(folder, share)
            processes.append(start(folder))
        wait_until(lambda: all(map(shown, folders)), 60)
        began = time.monotonic()
        time.sleep(KILL_AT_S)
        processes[1].kill()
        killed = time.monotonic()
        processes.append(start(folders[1]))
        time.sleep(STEP_AT_S - KILL_AT_S)
        (folders[2] / "stepped").touch()
        time.sleep(END_S - STEP_AT_S)
        logs = list(map(shown, folders))
    back = next(when for when, _ in logs[1] if when > killed + 0.1)
    spreads = []
    for when in (began + 1 + n / 1000 for n in range(1000 * (END_S - 2))):
        running = [log for log in logs if log is not logs[1] or not killed - 0.15 < when <= back]  # its log lags
        spreads.append(frames_apart([log[bisect_right(log, (when,)) - 1][1] for log in running]))
    print(
        f"At most {max(spreads)} frames apart, and on the same frame {spreads.count(0) / len(spreads):.0%} of the time."
    )
    if max(spreads) > 1:
        print("More than one apart at second", *sorted({1 + n // 1000 for n, apart in enumerate(spreads) if apart > 1}))
    print(f"The killed one was back after {back - killed:.1f} s. A host that stalls for a frame spoils the run.")
    sys.exit(max(spreads) > 1)


if __name__ == "__main__":
    serve_and_log(Path(sys.argv[1])) if sys.argv[1:] else main()
