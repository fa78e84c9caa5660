"""The pipeline by itself."""

import time
import timeit
import tracemalloc
from functools import partial

import numpy as np

from tests.support.rendering import Renderer
from tests.support.rigs import gen2, plain
from tests.support.sites import load_site, plan_of

from .installations import EVERYTHING, full_boards, supplies
from .report import figure, scratch


def pipeline_cost(count, make=gen2):
    """CPU time in ms and peak memory in MB, for each board."""
    tracemalloc.start()
    with scratch() as folder:
        boards = [{"name": f"b{n}", "url": "model://"} for n in range(count)]
        plan = plan_of(folder, full_boards(count, make), board=boards, supply=supplies(count), colour=EVERYTHING)
    tracemalloc.reset_peak()
    renderer = Renderer(plan)
    pictures = np.random.default_rng(0).integers(0, 256, (2, plan.channels), np.uint8)

    def frame(number):
        # Every frame is a new picture, blended, limited and sent as levels: more than a wire of 1,024 pixels allows.
        renderer.push(pictures[number % 2], number * 30_000_000)
        rendered, _ = renderer.render(number * 30_000_000, 2_000_000)
        renderer.confirm(rendered - (number > 0))

    frame(0)
    frame(1)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    frames = max(10, 200 // count)
    began = time.thread_time_ns()
    for number in range(2, 2 + frames):
        frame(number)
    assert 0 < renderer.budget.scales.max() < 1
    return (time.thread_time_ns() - began) / frames / count / 1e6, peak / count / 1e6


def pipeline():
    """Colour, interpolation and power limit, for each board of 15 × 1,024 pixels"""
    for count in (1, 8, 80):
        cpu, memory = pipeline_cost(count)
        figure(f"{count} boards", cpu, "ms/frame", most=2, note=f"{memory:.1f} MB a board")
    cpu, _ = pipeline_cost(8, lambda *place, **keys: plain(*place, "ys-ic5050rgbw-bwc", white_from_rgb=True, **keys))
    figure("8 boards of RGBW, with white extraction", cpu, "ms/frame", most=2)


def paint():
    """`site.paint` for 307,200 RGB pixels on 20 boards, against a plain copy of the same array"""
    boards = {f"b{n}": {} for n in range(20)}
    with scratch() as folder, load_site(folder, full_boards(20), boards=boards, supply=supplies(20)) as site:
        for kind in (np.uint8, np.int64, np.float32, np.float64):
            colours = np.random.default_rng(0).integers(0, 256, (len(site.positions), 3)).astype(kind)
            painting, copying = (
                min(timeit.repeat(work, number=5, repeat=40)) / 5
                for work in (partial(site.paint, colours), colours.copy)
            )
            figure(kind.__name__, painting / copying, "times", most=3, note=f"{1000 * painting:.2f} ms")
