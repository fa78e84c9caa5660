"""Builds installations on virtual boards."""

import time

import numpy as np

import icepixel
from icepixel.plan.loader import load_plan
from tests.support.rigs import write_toml

_RIG_KEYS = ("port", "chip", "leds", "fixed_id")


def named(strips):
    return [{"name": f"s{index}"} | strip for index, strip in enumerate(strips)]


def plan_of(folder, strips, **tables):
    tables.setdefault("board", [{"name": "a", "url": "model://"}])
    return load_plan(write_toml(folder / "site.toml", strip=named(strips), **tables))


def write_site(folder, strips, scheme="model", boards=None, rig=None, **tables):
    """An installation file, with rigs that match it. `boards` has each board's extra keys, by name."""
    boards = boards or {"a": {}}
    for name in boards:
        here = [{key: s[key] for key in _RIG_KEYS if key in s} for s in strips if s.get("board", name) == name]
        write_toml(folder / f"{name}.toml", **{"strip": here} | (rig or {}))
    entries = [{"name": name, "url": f"{scheme}://{name}.toml", **keys} for name, keys in boards.items()]
    return write_toml(folder / "site.toml", board=entries, strip=named(strips), **tables)


def load_site(folder, strips, *arguments, **keys):
    return icepixel.Installation.load(write_site(folder, strips, *arguments, **keys))


def paint_canvas(site, seed=0):
    site.canvas[:] = np.random.default_rng(seed).integers(1, 256, len(site.canvas))


def all_shown(site):
    """What every virtual LED displays, in the order of boards and rigs."""
    return np.concatenate([seen.shown.ravel() for board in site.boards.values() for seen in board.rig.strips])


def wait_until(condition, timeout_s=30):
    """The time-out only guards against a hang."""
    deadline = time.monotonic() + timeout_s
    while not (result := condition()):
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.005)
    return result
