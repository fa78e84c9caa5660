"""Power, isolation and convergence, whatever the order of events. RUNS=240 makes it about 11,000 steps."""

import math
import os
import tempfile
import time
from contextlib import ExitStack, closing
from pathlib import Path

import numpy as np
import pytest
from hypothesis import Phase, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, precondition, rule

import icepixel
from icepixel.show.service import Service
from icepixel.web.actions import Blackout, Brightness, Health, Scan, SetUp
from tests.support.rigs import MS, gen2, plain
from tests.support.serving import ANY_PORT
from tests.support.sites import wait_until, write_site
from tests.support.stage import Stage, in_time

LEDS = 12
LIMITS = {"x": 900, "y": 1100}  # a third of the most that their strips could draw, or less
STRIPS = [
    *(gen2(0, fixed_id=f"{n:04b}10110100", board="a", supply="xyx"[n]) for n in range(3)),
    gen2(1, fixed_id="111100001010", board="a", supply="y"),
    plain(2, board="a", supply="x"),
    plain(3, board="a", supply="x"),
    *(gen2(0, fixed_id=f"{n:04b}01001011", board="b", supply="xy"[n]) for n in range(2)),
    gen2(1, fixed_id="110011110000", board="b", supply="y"),
    plain(2, board="b", supply="y"),
]
ASKED = [index for index, strip in enumerate(STRIPS) if "fixed_id" in strip]
#: Frames wait for a late board for half a second. The rest is for a busy test machine.
OLDEST_NS = 2000 * MS

boards, strips, gen2_strips = st.sampled_from("ab"), st.sampled_from(range(len(STRIPS))), st.sampled_from(ASKED)
gains = st.sampled_from([0, 9, 31])


class Site(RuleBasedStateMachine):
    """Each picture spells its number in the LEDs that it lights, so that it can be told at any brightness."""

    steps = 0

    def __init__(self):
        super().__init__()
        self.cleanup = ExitStack()
        self.folder = Path(self.cleanup.enter_context(tempfile.TemporaryDirectory()))
        patch = self.cleanup.enter_context(pytest.MonkeyPatch.context())
        # The same rules at a quicker pace.
        patch.setattr("icepixel.link.punctuality._HUNG_AFTER_S", 0.2)
        patch.setattr("icepixel.fleet.controller._RECONNECT_S", 0.05)
        patch.setattr("icepixel.fleet.presence._SHORTEST_INTERVAL_NS", 60 * MS)
        patch.setattr("icepixel.fleet.presence._SPACING", 8)
        patch.setattr("icepixel.fleet.presence._RETRY_NS", 1000 * MS)
        patch.setattr("icepixel.fleet.sender._STILL_AFTER_NS", 30 * MS)
        patch.setattr("icepixel.fleet.sender._RESEND_NS", 200 * MS)
        patch.setattr("icepixel.fleet.fleet._CRAWLER_S", 0.3)
        # Dithering at 100 frames/s, since the ammeter could not follow 500.
        patch.setattr("icepixel.installation.loop._SHORTEST_FRAME_STEPS", 20_000)
        self.stage = Stage(patch)
        self.gains = dict.fromkeys(ASKED, 0)
        self.out, self.cut, self.readings = {}, set(), []
        self.levels, self.replaced_at = [0] * len(STRIPS), []
        self.dither = self.has_dithered = False
        #: By board, from when to when it hung. Meanwhile it goes on dithering its last picture.
        self.hangs = {"a": [], "b": []}
        self.start()
        self.seen = [seen for name in "ab" for seen in self.stage.boards[name].rig.strips]

    def start(self):
        entries = [strip | {"gain": self.gains[n]} if n in ASKED else strip for n, strip in enumerate(STRIPS)]
        supplies = [{"name": name, "limit_ma": limit} for name, limit in LIMITS.items()]
        tables = {"supply": supplies, "input": {"ddp": ANY_PORT}, "colour": {"dither": self.dither}}
        path = write_site(self.folder, entries, boards={"a": {}, "b": {}}, **tables)
        self.running = ExitStack()
        self.site = self.running.enter_context(in_time(lambda: icepixel.Installation.load(path, missing_ok=True)))
        self.service = self.running.enter_context(closing(Service(self.site._engine)))
        self.brightness, self.blackout, self.asleep, self.has_picture = 1, False, set(), False

    def stop(self):
        in_time(self.running.close)
        for name, trouble in list(self.out.items()):
            if trouble == "hangs":
                self.bring_back(name)
        # A process that ends takes its threads with it.
        wait_until(lambda: all(worker.stopped.done() for worker in self.site._engine._fleet.workers.values()))

    def teardown(self):
        with self.cleanup:
            self.stop()
            self.check_the_record()

    def pattern(self):
        return np.array([1, *(len(self.replaced_at) >> bit & 1 for bit in range(LEDS - 1))])

    @rule(levels=st.lists(st.sampled_from([0, 40, 255]), min_size=len(STRIPS), max_size=len(STRIPS)))
    def show(self, levels):
        self.replaced_at.append(time.monotonic_ns())
        self.levels, self.has_picture = levels, True
        canvas = np.outer(levels, self.pattern()).repeat(3).astype(np.uint8)
        with self.service.mixer.lock:
            self.service.mixer.offer(self.service.inputs.receivers["ddp"], bytearray(canvas), time.monotonic())

    @rule(first=strips, pause_ms=st.sampled_from([0, 4, 15]))
    def chase(self, first, pause_ms):
        for step in range(4):
            self.show([255 * ((n + first + step) % 4 < 2) for n in range(len(STRIPS))])
            time.sleep(pause_ms / 1000)

    @rule(index=gen2_strips, gain=gains)
    def set_gain(self, index, gain):
        self.gains[index] = gain
        in_time(SetUp(strip=f"s{index}", gain=gain).run, self.service)

    @rule(brightness=st.sampled_from([0.3, 1.0]))
    def set_brightness(self, brightness):
        self.brightness = brightness
        in_time(Brightness(brightness=brightness).run, self.service)

    @initialize(dither=st.booleans())
    def choose_dithering(self, dither):
        if dither:
            self.toggle_dithering()

    @rule()
    def toggle_dithering(self):
        if not self.has_dithered:
            for seen in self.seen:
                seen.record()  # so that the ammeter gets every repeat
        self.dither, self.has_dithered = not self.dither, True
        in_time(lambda: self.site.set_colour(dither=self.dither))

    @precondition(lambda self: self.has_picture)
    @rule()
    def toggle_blackout(self):
        self.blackout = not self.blackout
        in_time(Blackout(on=self.blackout).run, self.service)

    @rule(action=st.sampled_from([Scan, Health]))
    def press(self, action):
        in_time(action().run, self.service)

    @rule(index=gen2_strips)
    def toggle_sleep(self, index):
        if self.is_reachable(index):
            self.converge()
            board = self.site.boards[STRIPS[index]["board"]]
            (strip,) = (strip for strip in board.strips if strip.fixed_id == STRIPS[index]["fixed_id"])
            try:
                in_time(strip.wake if index in self.asleep else strip.sleep)
            except icepixel.Error:  # a reset that had not been noticed yet
                return
            self.asleep ^= {index}

    @rule(index=strips)
    def power_cycle(self, index):
        self.seen[index].power_cycle()

    @rule(index=gen2_strips)
    def toggle_data_line(self, index):
        if index in self.cut:
            wait_until(lambda: self.site.status().strips[index].health != "ok")
        self.cut ^= {index}
        self.seen[index].dead_after = 0 if index in self.cut else None

    @rule(index=gen2_strips, keep_power=st.booleans())
    def move(self, index, keep_power):
        """To a free port and back. With its power on, it would take the picture of a strip that has its ID."""
        rig, seen, home = self.stage.boards[STRIPS[index]["board"]].rig, self.seen[index], STRIPS[index]["port"]
        if seen.port == home:
            rig.move(seen, 5 + index, keep_power=keep_power)
        else:
            rig.move(seen, home)

    @rule(name=boards, trouble=st.sampled_from(["hangs", "unplugged"]))
    def toggle_board(self, name, trouble):
        if name in self.out:
            self.bring_back(name)
        else:
            self.out[name] = trouble
            self.hangs[name] += [[time.monotonic_ns(), math.inf]] * (trouble == "hangs")
            self.stage.hang(name) if trouble == "hangs" else self.stage.boards[name].unplug()

    def bring_back(self, name):
        if self.out[name] == "hangs":
            self.hangs[name][-1][1] = time.monotonic_ns()
        self.stage.release(name) if self.out.pop(name) == "hangs" else self.stage.boards[name].replug()

    @rule(name=boards)
    def reset_fpga(self, name):
        if name not in self.out:
            self.stage.boards[name].reset_fpga()

    @rule(index=gen2_strips, gain=gains)
    def restart_with_an_edit(self, index, gain):
        self.stop()
        self.gains[index] = gain
        self.start()

    @rule(pause_ms=st.sampled_from([2, 20, 90]))
    def pause(self, pause_ms):
        time.sleep(pause_ms / 1000)

    def is_reachable(self, index):
        return STRIPS[index]["board"] not in self.out and index not in self.cut

    @rule()
    def converge(self):
        if not self.has_picture:
            self.show(self.levels)
        try:
            wait_until(lambda: not self.differences())
        except AssertionError:
            pytest.fail(f"{self.differences()}\n{self.site.status()}")

    def differences(self):
        status, wrong = self.site.status(), []
        supplies = {supply.name: supply for supply in status.supplies}
        wrong += [board for board in status.boards if board.connected == (board.name in self.out)]
        # Whatever is dimmed must have needed it. A level is 0.7 mA on the strips of a supply, twice for rounding.
        wrong += [s for s in status.supplies if s.scale < 1 and s.draw_ma < s.limit_ma - 30]
        for index, (entry, seen, told) in enumerate(zip(STRIPS, self.seen, status.strips, strict=False)):
            health = "offline" if entry["board"] in self.out else "missing" if index in self.cut else "ok"
            if told.health != (health if index in ASKED or health == "offline" else "unmonitored"):
                wrong.append((index, told.health))
            if self.is_reachable(index):
                level = self.levels[index] * self.brightness * supplies[entry["supply"]].scale
                wanted = self.pattern() * level * (not self.blackout and index not in self.asleep)
                if np.abs(seen.shown - wanted[:, None]).max() > 1.01 or told.port != seen.port:
                    wrong.append((index, seen.port, seen.shown[:, 0].tolist(), wanted.tolist()))
                if index in ASKED and set(seen.setup_words) != {0xC00000 | 0x010101 * self.gains[index]}:
                    wrong.append((index, hex(seen.setup_words[0])))
        return wrong

    @invariant()
    def read_the_status(self):
        Site.steps += 1
        began = time.monotonic_ns()
        supplies = self.site.status().supplies
        self.readings += [(began, time.monotonic_ns(), supply) for supply in supplies]

    def check_the_record(self):
        for name, limit in LIMITS.items():
            fed = [seen for seen, strip in zip(self.seen, STRIPS, strict=True) if strip["supply"] == name]
            times, currents = np.array(self.stage.timeline(fed)).T
            assert currents.max() <= limit + 1e-3
            for began, ended, supply in self.readings:
                first, last = np.searchsorted(times, [began - MS, ended + MS])
                assert supply.name != name or supply.draw_ma >= currents[first - 1 : last].min() - 1e-3
        for seen, strip in zip(self.seen, STRIPS, strict=True):
            # Dithered below one step, only some of a picture's LEDs are lit at a time.
            lit = [(at, shown[::3] > 0) for at, shown in self.stage.pictures(seen) if shown.max() > self.has_dithered]
            numbers = [int(leds[1:] @ 2 ** np.arange(LEDS - 1)) for _, leds in lit]
            assert numbers == sorted(numbers)
            for (at, _), number in zip(lit, numbers, strict=True):
                hung = self.has_dithered and any(a <= at < b + OLDEST_NS for a, b in self.hangs[strip["board"]])
                assert hung or number == len(self.replaced_at) or at < self.replaced_at[number] + OLDEST_NS


@pytest.mark.timeout(0 if "RUNS" in os.environ else 600)
def test_the_promises_hold_whatever_the_order_of_events():
    Site.TestCase.settings = settings(
        max_examples=int(os.environ.get("RUNS", 8)), stateful_step_count=50, phases=[Phase.generate]
    )
    Site.TestCase().runTest()
    print(f"{Site.steps} steps")
