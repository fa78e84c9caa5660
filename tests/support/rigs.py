"""Builds rigs and opens virtual boards on them."""

import numpy as np
import tomlkit

from icepixel import Board
from icepixel.link.connection import VirtualConnection
from icepixel_boards.virtual.board import VirtualBoard
from icepixel_boards.virtual.model.fpga import ModelFpga
from icepixel_boards.virtual.rig_file import RigFile
from icepixel_boards.virtual.sim.compile import library
from icepixel_boards.virtual.sim.fpga import SimulatedFpga

GEN2 = "ys-ia5050rgb12-rg"
MS = 1_000_000


def gen2(port, leds=12, **keys):
    return {"port": port, "chip": GEN2, "leds": leds, **keys}


def plain(port, leds=12, chip="ws2812b", **keys):
    return {"port": port, "chip": chip, "leds": leds, **keys}


def write_toml(path, **document):
    path.write_text(tomlkit.dumps(document), encoding="utf-8")
    return path


def virtual_board(kind, strips=(), trace=None, **keys):
    """`kind` is "sim", or "model" for a model whose time runs as fast as the host does."""
    file = RigFile.model_validate({"strip": list(strips), **keys})
    return VirtualBoard(SimulatedFpga(file, library(), trace) if kind == "sim" else ModelFpga(file, real_time=False))


def attach(usb, serial, product="iCEBreaker V1.0e", system="linux", strip=None):
    """A board that the driver takes for a real one."""
    board = virtual_board("model", strip or [plain(0)])
    board.usb.serial, board.usb.product, board.usb.system = serial, product, system
    usb.append(board.usb)
    return board


def connection(kind, strips=(), **keys):
    return VirtualConnection(f"{kind}://", virtual_board(kind, strips, **keys))


def open_rig(kind, strips=(), **keys):
    return Board(connection(kind, strips, **keys))


def paint(strips, seed=0):
    """Give each strip a random picture in which no LED is black."""
    random = np.random.default_rng(seed)
    for strip in strips:
        strip.pixels[:] = random.integers(1, 256, strip.pixels.shape)


def seen_by(board, strip):
    """The virtual strip that a driver's strip stands for."""
    (seen,) = (s for s in board.rig.strips if s.port == strip.port and (not strip.id or s.id == strip.id))
    return seen


def assert_shows(board, strips):
    for strip in strips:
        np.testing.assert_array_equal(seen_by(board, strip).shown, strip.pixels, err_msg=repr(strip))
    assert board.rig.violations == []
