"""Large installations."""

import time

import numpy as np

from tests.support.rigs import gen2
from tests.support.sites import load_site, paint_canvas

from .report import figure, scratch

EVERYTHING = {"gamma": 2.2, "white_point": [1, 0.9, 0.8], "brightness": 0.9, "dither": True, "interpolate": True}


def supplies(count):
    return [{"name": f"p{board}", "limit_ma": 50_000} for board in range(count)]


def full_boards(count, make=gen2):
    return [make(port, 1024, board=f"b{n}", supply=f"p{n}") for n in range(count) for port in range(15)]


def twenty_boards():
    """20 model:// boards of 15 × 1,024 pixels in real time, with all colour settings and power limits"""
    boards, frames = {f"b{n}": {} for n in range(20)}, 330
    with (
        scratch() as folder,
        load_site(folder, full_boards(20), boards=boards, supply=supplies(20), colour=EVERYTHING) as site,
    ):
        pictures = np.random.default_rng(0).integers(0, 256, (4, len(site.canvas)), np.uint8)
        site.show()
        site.flush()  # until the LEDs are known, the limit holds frames back
        recordings = [board.rig.strips[0].record() for board in site.boards.values()]
        began, cpu = time.monotonic(), time.process_time()
        for frame in range(frames):
            site.canvas[:] = pictures[frame % 4]
            site.show()
        site.flush()
        seconds = time.monotonic() - began
        load = (time.process_time() - cpu) / seconds
    assert all(board.rig.violations == [] for board in site.boards.values())
    assert min(map(len, recordings)) >= frames
    rate = min(1e9 / np.diff([latch.start_ns for latch in latches[:frames]]).mean() for latches in recordings)
    figure("slowest board", rate, "frames/s", least=28, goal=33, note=f"{load:.0%} of one core, the models included")
    figure("pixel data", rate * 20 * 15 * 1024 * 3 / 1e6, "MB/s")


def still_picture():
    """A still, dithered picture on 8 model:// boards of 15 × 64 pixels in real time"""
    strips = [gen2(port, 64, board=f"b{n}") for n in range(8) for port in range(15)]
    boards = {f"b{n}": {} for n in range(8)}
    with scratch() as folder, load_site(folder, strips, boards=boards, colour={"gamma": 2.2, "dither": True}) as site:
        paint_canvas(site)
        site.show()
        site.flush()

        def reading(board):
            with board.virtual.fpga.moment() as now:
                return now / 1e9, board.rig.strips[0].frames, board.virtual.ftdi.round_trips

        before, began, cpu = list(map(reading, site.boards.values())), time.monotonic(), time.process_time()
        time.sleep(10)
        load = (time.process_time() - cpu) / (time.monotonic() - began)
        seconds, frames, transfers = np.subtract(list(map(reading, site.boards.values())), before).T
    assert all(board.rig.violations == [] for board in site.boards.values())
    rate = (frames / seconds).min()
    figure("slowest board", rate, "frames/s", least=465, note=f"the pattern of 16 repeats at {rate / 16:.1f} Hz")
    figure("transfers to a board", (transfers / seconds).max(), "a second", most=50)
    figure("host, the models included", 100 * load, "% of a core", most=10)
