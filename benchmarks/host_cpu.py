"""The host's CPU time, beside other libraries that do the same work."""

import time
from contextlib import contextmanager
from functools import partial

import neopixel_spi
import numpy as np
from sacn.receiving.receiver_handler import ReceiverHandler, ReceiverHandlerListener

from tests.support.rigs import GEN2, open_rig, plain
from tests.support.senders import artdmx, in_universes, sacn
from tests.support.serving import SENDER, Bench

from .report import figure, scratch

PIXELS = 15 * 1024


@contextmanager
def far_side(board):
    """Adds up the CPU time of the virtual hardware behind USB, which a real host does not spend."""
    spent = [0]

    def timed(function):
        def run(*arguments):
            began = time.thread_time_ns()
            try:
                return function(*arguments)
            finally:
                spent[0] += time.thread_time_ns() - began

        return run

    ftdi, connection = board.virtual.ftdi, board._session.connection
    ftdi.write, ftdi.read, connection.sleep = timed(ftdi.write), timed(ftdi.read), timed(connection.sleep)
    yield spent


class NoSpi:
    def try_lock(self):
        return True

    def _ignore(self, *arguments, **keys):
        pass

    configure = write = unlock = _ignore


def driver():
    """CPU time to set and send 15 × 1,024 pixels, pyftdi and pyusb included"""
    pictures = np.random.default_rng(0).integers(0, 256, (300, 15, 1024, 3), np.uint8)
    with open_rig("model") as board, far_side(board) as elsewhere:
        strips = [board.strip(port, GEN2, 1024) for port in range(15)]
        began = time.thread_time_ns()
        for picture in pictures:
            for strip, pixels in zip(strips, picture, strict=True):
                strip.pixels[:] = pixels
            board.show()
        ours = (time.thread_time_ns() - began - elsewhere[0]) / len(pictures)
    figure("icepixel", ours / 1e6, "ms/frame", most=0.3, note=f"{ours / PIXELS:.1f} ns a pixel")

    peer = neopixel_spi.NeoPixel_SPI(NoSpi(), 1024, auto_write=False)
    colours = [list(map(tuple, pixels.tolist())) for pixels in pictures[:2].reshape(-1, 1024, 3)]
    began = time.thread_time_ns()
    for row in colours:
        peer[:] = row
        peer.show()
    theirs = (time.thread_time_ns() - began) / 2
    figure(
        "adafruit-circuitpython-neopixel-spi, without SPI",
        theirs / 1e6,
        "ms/frame",
        note=f"{theirs / PIXELS:.0f} ns a pixel",
    )
    figure("icepixel needs less by a factor of", theirs / ours, least=50)


def single_pixels():
    """CPU time of strip[i] = colour, the quickest of 20 rounds"""
    random = np.random.default_rng(0)
    with open_rig("model") as board:
        ours, theirs = board.strip(0, GEN2, 1024), neopixel_spi.NeoPixel_SPI(NoSpi(), 1024, auto_write=False)
        for name, colours in (
            ("(r, g, b)", list(map(tuple, random.integers(0, 256, (1024, 3)).tolist()))),
            ("fractions", list(map(tuple, random.uniform(0, 255, (1024, 3)).tolist()))),
            ("0xRRGGBB", random.integers(0, 2**24, 1024).tolist()),
        ):
            rounds = [[setting_us(strip, colours) for strip in (ours, theirs)] for _ in range(20)]
            assert list(ours) == list(map(tuple, theirs))
            our_us, their_us = np.min(rounds, axis=0)
            figure(f"icepixel, {name}", our_us, "µs", most=their_us, note=f"Adafruit's pixel buffer: {their_us:.2f} µs")


def setting_us(strip, colours):
    began = time.thread_time_ns()
    for index, colour in enumerate(colours):
        strip[index] = colour
    return (time.thread_time_ns() - began) / len(colours) / 1000


class Listener(ReceiverHandlerListener):
    frames = 0

    def on_availability_change(self, universe, changed):
        pass

    def on_dmx_data_change(self, packet):
        self.frames += 1


def receivers():
    """CPU time from a universe's packet to its data, without the socket"""
    frames = [bytes([number]) * 3 * PIXELS for number in range(100)]

    def cost(receive, packets, after_frame=lambda: None):
        began, count = time.thread_time_ns(), len(packets) // len(frames)
        for first in range(0, len(packets), count):
            for packet in packets[first : first + count]:
                receive(packet)
            after_frame()
        return (time.thread_time_ns() - began) / len(packets) / 1000

    costs, packets = {}, {}
    for name, build, first in (("sacn", sacn, 1), ("artnet", artdmx, 0)):
        packets[name] = [p for n, frame in enumerate(frames) for p in in_universes(frame, build, first, sequence=n + 1)]
        with scratch() as folder:
            bench = Bench(folder, name, 0, [plain(port, 1024) for port in range(15)])
        review = partial(bench.receiver.review, 1.0)
        costs[name] = cost(lambda packet, own=bench.receiver: own.receive(packet, SENDER, 1.0), packets[name], review)
        assert bench.frames == frames
        figure(f"icepixel, {name}", costs[name], "µs")

    class NoSocket:
        pass

    handler = ReceiverHandler("127.0.0.1", 0, listener := Listener(), NoSocket())
    theirs = cost(lambda packet: handler.on_data(packet, 1.0), packets["sacn"])
    assert listener.frames == len(packets["sacn"])
    figure("the sacn package", theirs, "µs")
    figure("icepixel needs less by a factor of", theirs / costs["sacn"], least=1)
