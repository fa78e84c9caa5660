"""Live input: `icepixel serve` in processes of its own, fed over loopback."""

import json
import multiprocessing
import re
import socket
import subprocess
import sys
import time
import urllib.request
from contextlib import ExitStack, contextmanager
from itertools import groupby

import numpy as np

from tests.support.browser import CHROMIUM, chromium
from tests.support.rigs import gen2
from tests.support.senders import ARTSYNC, artdmx, ddp, ddp_frame, in_universes, opc, sacn, sacn_sync
from tests.support.serving import ANY_PORT
from tests.support.sites import write_site

from . import report
from .report import figure, scratch
from .timed_serve import STAMP_BYTES, stamp

PROTOCOLS = ("ddp", "sacn", "artnet", "opc")
#: A long stream repeats this many frames, which are built beforehand.
CYCLE = 64


class Server:
    def __init__(self, protocol, process):
        lines = "".join(process.stdout.readline() for _ in range(3))
        self.pid, self.protocol, self.url = process.pid, protocol, re.search(r"http://\S+", lines)[0]
        self.socket = socket.socket(socket.AF_INET, socket.SOCK_STREAM if protocol == "opc" else socket.SOCK_DGRAM)
        self.socket.connect(("127.0.0.1", int(re.search(rf"{protocol} on 127.0.0.1:(\d+)", lines)[1])))

    def send(self, packets):
        for packet in packets:
            self.socket.sendall(packet)


@contextmanager
def server(protocol, boards=1, leds=1024, *, counts_torn=False):
    """With gamma, and an ample supply for each board. Afterwards, its `boards` has what each was handed and showed."""
    names = [f"b{number}" for number in range(boards)]
    # In the order RGB, so that the bytes reach the wire as they are.
    strips = [gen2(port, leds, board=name, supply=name, order="RGB") for name in names for port in range(15)]
    tables = {"supply": [{"name": name, "limit_ma": 1_000_000} for name in names], "colour": {"gamma": 2.2}}
    tables |= {"input": {protocol: ANY_PORT}, "web": ANY_PORT}
    with scratch() as folder:
        site = write_site(folder, strips, boards={name: {} for name in names}, **tables)
        whole_stamps = 15 * leds * 3 // STAMP_BYTES if counts_torn else 0
        command = [sys.executable, "-m", "benchmarks.timed_serve", site, str(whole_stamps)]
        with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, encoding="utf-8") as process:
            try:
                running = Server(protocol, process)
                running.folder = folder
                with running.socket:
                    yield running
                    time.sleep(0.3)
            finally:
                process.terminate()
                process.communicate()
        running.boards = json.loads(site.with_suffix(".json").read_text(encoding="utf-8"))


def packets(protocol, number, boards=1, leds=1024, synced=False):
    frame = stamp(number) * (boards * 15 * leds * 3 // STAMP_BYTES)
    if protocol == "ddp":
        return ddp_frame(frame, push=None if synced else "last")
    if protocol == "sacn":
        return in_universes(frame, sacn, 1, sequence=number, sync=9999 * synced)
    return in_universes(frame, artdmx, 0, sequence=number % 255 + 1) if protocol == "artnet" else [opc(frame)]


def paced(rate, count):
    began = time.monotonic()
    for number in range(1, count + 1):
        time.sleep(max(0, began + number / rate - time.monotonic()))
        yield number


def latency():
    """From a frame's last packet to its hand-over to USB, on an idle board of 15 × 1,024 pixels"""
    for protocol in PROTOCOLS:
        sent = {}
        with server(protocol) as running:
            for number in paced(20, 200):
                *most, last = packets(protocol, number)
                running.send(most)
                sent[number] = time.monotonic()
                running.send([last])
        delays = [1000 * (at - sent[int(number)]) for number, at in running.boards[0]["handed"].items()]
        figure(f"{protocol}, median", np.median(delays), "ms", most=2.5, goal=1.5, note=f"slowest {max(delays):.1f}")


def two_hosts():
    """Between two serve processes handing over the same frame, when its data reaches them 8 ms apart"""
    for protocol in PROTOCOLS[:3]:
        with server(protocol) as first, server(protocol) as second:
            for number in paced(25, 150):
                for running in (first, second):
                    running.send(packets(protocol, number, synced=True))
                    time.sleep(0.008)
                sync = {"ddp": ddp(0, b""), "sacn": sacn_sync(9999, number % 256), "artnet": ARTSYNC}[protocol]
                for running in (first, second):
                    running.send([sync])
        one, other = (running.boards[0]["handed"] for running in (first, second))
        apart = [1000 * abs(one[number] - other[number]) for number in one.keys() & other.keys()]
        figure(f"{protocol}, median", np.median(apart), "ms", most=5)


def stream(running, boards, seconds, rate=33, leds=1024):
    """Returns how many frames were sent."""
    frames = [packets(running.protocol, number, boards, leds) for number in range(CYCLE)]
    for number in paced(rate, count := round(rate * seconds)):
        running.send(frames[number % CYCLE])
    return count


def pictures(board):
    """Its latches, without those that only repeat a picture."""
    return np.array([next(same) for _, same in groupby(board["latches"], lambda latch: latch[0])])


def report_loss(name, running, sent, *, fills_the_cpu):
    lost = sent - min(len(pictures(board)) for board in running.boards)
    # With the CPU full, the figure follows the machine's speed of the moment, and only the release's can guard it.
    limits = {"most": report.released.get(name), "goal": 0} if fills_the_cpu else {"most": 0}
    figure(name, lost, "lost", **limits, note=f"of {sent}")


def loss():
    """Frames that the LEDs never showed, in 60 s at 33 frames/s, 15 × 1,024 pixels a board"""
    # An OPC message has room for only one board.
    for protocol, boards in (("ddp", 20), ("sacn", 20), ("artnet", 20), ("opc", 1)):
        with server(protocol, boards) as running:
            sent = stream(running, boards, 60)
        report_loss(f"{protocol}, {boards} board{'s' * (boards > 1)}", running, sent, fills_the_cpu=boards > 1)


def recording():
    """Frames lost while 8 boards of 15 × 1,024 pixels are recorded, in 30 s of DDP at 33 frames/s"""
    from icepixel.show.players.fseq import Fseq  # not at the top, since the release has it elsewhere

    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with server("ddp", 8) as running:
        opener.open(f"{running.url}api/record", b'{"name": "a", "step_ms": 10}').close()
        sent = stream(running, 8, 30)
        time.sleep(0.3)
        opener.open(f"{running.url}api/record", b'{"name": null}').close()
        with (running.folder / "sequences" / "a.fseq").open("rb") as file:
            recorded = sum(1 for _ in groupby(frame[:STAMP_BYTES] for frame in Fseq(file, "a").read()))
    report_loss("on the LEDs", running, sent, fills_the_cpu=False)
    figure(
        "in the recording",
        sent - recorded,
        "lost",
        most=sent // 100,
        goal=0,
        note="two that come within one step are one",
    )


def cpu_shares(protocol, boards):
    """Of one core, in per cent: the server's, and the models' part of that. The first second does not count."""
    with server(protocol, boards) as running:
        stream(running, boards, 11)
    used = [(shown := pictures(board))[-1] - shown[min(33, len(shown) - 2)] for board in running.boards]
    _, seconds, cpu_s, _ = used[0]
    return 100 * cpu_s / seconds, 100 * sum(model_s / seconds for _, seconds, _, model_s in used)


def load():
    """The server's CPU time at 33 frames/s, 15 × 1,024 pixels a board"""
    for protocol in PROTOCOLS[:2]:
        own = {}
        for boards in (1, 12):
            share, models = cpu_shares(protocol, boards)
            name, own[boards] = f"{protocol}, {boards} board{'s' * (boards > 1)}", share - models
            before = report.released.get(name)
            limits = {} if before is None else {"most": before if boards == 1 else 0.9 * before, "goal": before / 2}
            figure(name, share, "% of a core", **limits, note=f"the models take {models:.1f} of that")
        figure(f"{protocol}, one more board, without its model", (own[12] - own[1]) / 11, "% of a core")


def shown_rate(protocol, rate):
    """Frames a second on the slowest of 20 boards of 15 × 256 pixels, and how many were torn."""
    with server(protocol, 20, 256, counts_torn=True) as running:
        stream(running, 20, 8, rate, 256)
    rates = [(len(shown := pictures(board)) - 1) / (shown[-1, 1] - shown[0, 1]) for board in running.boards]
    return min(rates), sum(board["torn"] for board in running.boards)


def overload():
    """A host that is too slow: 20 boards whose wires could carry 131 frames/s"""
    for protocol in PROTOCOLS[:2]:
        capacity = 0
        for rate in (20 * 1.25**step for step in range(9)):
            shown, _ = shown_rate(protocol, rate)
            capacity = max(capacity, shown)
            if shown < 0.85 * rate:  # a hiccup may cost a few frames at any rate
                break
        shown, torn = shown_rate(protocol, 2 * capacity)
        figure(f"{protocol}, the rate that it can take", capacity, "frames/s")
        figure(f"{protocol}, shown of that at twice the rate", 100 * shown / capacity, "%", least=80)
        figure(f"{protocol}, torn at twice the rate", torn, "frames", most=0)


def modest_chromium(folder):
    """A launcher that gives Chromium only the CPU time that is left over, as if it were on a phone."""
    launcher = folder / "chromium"
    launcher.write_text(
        f'#!/bin/sh\necho 19 > /proc/self/autogroup\nexec chrt --idle 0 {CHROMIUM} "$@"\n', encoding="utf-8"
    )
    launcher.chmod(0o755)
    return launcher


def browse(url, modest, ready, done, rates):
    """Three pages, of which the last stops in the debugger with its requests open."""
    with scratch() as folder, chromium(modest_chromium(folder) if modest else CHROMIUM) as browser:
        tabs = [browser.new_page() for _ in range(3)]
        for tab in tabs:
            tab.goto(url)
            tab.wait_for_selector(".board")
        debugger = tabs[2].context.new_cdp_session(tabs[2])
        debugger.send("Debugger.enable")
        debugger.send("Debugger.pause")
        tabs[0].evaluate("""() => {
            const context = CanvasRenderingContext2D.prototype, put = context.putImageData;
            window.drawn = 0;
            context.putImageData = function (...all) { drawn++; put.apply(this, all); };
        }""")
        ready.set()
        done.wait(120)
        rates.put(tabs[0].evaluate("drawn"))


def pages():
    """The same for 30 s of DDP, with three commissioning pages open on this machine and one of them stalled"""
    if not CHROMIUM:
        return print("  skipped: Chromium is not installed")
    context = multiprocessing.get_context("spawn")
    for boards, modest in ((1, False), (8, True), (8, False)):
        ready, done, drawn = context.Event(), context.Event(), context.Queue()
        with server("ddp", boards) as running, ExitStack() as stack:
            browser = context.Process(target=browse, args=(running.url, modest, ready, done, drawn))
            browser.start()
            stack.callback(browser.join)
            stack.callback(done.set)
            assert ready.wait(60)
            time.sleep(2)
            sent = stream(running, boards, 30)
        name = f"{boards} × 15,360 pixels, browser at {'idle' if modest else 'equal'} priority"
        report_loss(name, running, sent, fills_the_cpu=boards > 1 and not modest)
        figure(
            f"  pictures that a page drew, {boards} at {'idle' if modest else 'equal'}",
            drawn.get(timeout=10) / 30,
            "a second",
        )
    return None
