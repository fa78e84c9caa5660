"""A running installation with its inputs: all that `icepixel serve` is, short of HTTP."""

import time
from contextlib import ExitStack, closing
from dataclasses import asdict
from typing import Any

import numpy as np

from ..errors import Error
from ..inputs.fpp import FppReceiver
from ..inputs.server import InputServer
from ..inputs.wled import WledReceiver
from ..installation.engine import Engine
from ..plan.plan import Output, Plan
from .light.light import Light
from .mixer import Mixer
from .players.idle import check_idle_file
from .players.remote import Remote
from .site_file import SiteFile
from .ticker import Ticker


class Service:
    def __init__(self, engine: Engine) -> None:
        self.engine = engine
        #: Changes whenever the layout does, and from one start to the next.
        self.layout_version = time.time_ns() // 1_000_000
        with ExitStack() as stack:
            self.mixer = Mixer(engine)
            stack.callback(self.mixer.close)
            self._running = stack.enter_context(ExitStack())
            self._open_inputs(self.plan)
            with self.mixer.lock:
                self.mixer.apply_plan(self.inputs.receivers.values())
            self.file = SiteFile(self.plan, self._run_plan)
            stack.callback(self.file.close)
            self.close = stack.pop_all().close

    @property
    def plan(self) -> Plan:
        return self.engine.plan

    @property
    def failure(self) -> BaseException | None:
        """What has stopped one of its threads, if anything has."""
        failures = [self.inputs.failure, *(ticker.failure for ticker in self._tickers), self.engine.ended]
        return next(filter(None, failures), None)

    @property
    def strained_for_s(self) -> float:
        """How much longer the show wants the CPU to itself."""
        return max(0.0, self.engine.strained_until - time.monotonic())

    def canvas(self) -> tuple[int, bytes]:
        """A count of the pictures shown, and the last one."""
        count, picture = self.engine.last_picture()
        return count, picture.tobytes()

    def _open_inputs(self, plan: Plan) -> None:
        """The listeners, and the threads that draw for some of them."""
        inputs, enter = InputServer(plan, self.mixer), self._running.enter_context
        enter(closing(inputs))
        remote, light, steps = None, None, []
        if isinstance(receiver := inputs.receivers.get("fpp"), FppReceiver):
            remote = enter(closing(Remote(receiver, self.mixer)))
            steps.append(("fpp", remote.step, receiver.news))
        if isinstance(receiver := inputs.receivers.get("wled"), WledReceiver):
            light = enter(closing(Light(receiver, self.mixer)))
            steps.append(("wled", light.step, light.news))
        with self.mixer.lock:
            self.inputs: InputServer = inputs
            self.remote: Remote | None = remote
            self.light: Light | None = light
            self.mixer.master = light
        self._tickers: list[Ticker] = [enter(closing(Ticker(*step))) for step in steps]

    def _run_plan(self, plan: Plan) -> None:
        before = self.plan
        if (plan.inputs.when_idle, plan.inputs.file) != (before.inputs.when_idle, before.inputs.file):
            check_idle_file(plan)
        if plan.inputs != before.inputs:
            self._running.close()
            try:
                self._open_inputs(plan)
            except Error:
                self._open_inputs(before)
                with self.mixer.lock:
                    self.mixer.apply_plan(())
                raise
        with self.mixer.lock:
            self.engine.apply_plan(plan)
            if plan.colour != before.colour:
                self.engine.set_colour(plan.colour)
            self.inputs.apply_plan(plan)
            self.mixer.apply_plan(self.inputs.receivers.values())
        self.layout_version += 1

    def status(self) -> dict[str, Any]:
        site, mixer, inputs = self.engine.status(), self.mixer, self.inputs
        outputs = {output.name: output for output in self.plan.outputs}
        # Copies, because the inputs' thread goes on counting.
        frames_in, outranked, refused = dict(mixer.frames_in), dict(mixer.frames_outranked), dict(inputs.refused)
        return {
            "frames": {
                "in": sum(frames_in.values()),
                "shown": site.frames_shown,
                "dropped": site.frames_dropped,
                "outranked": sum(outranked.values()),
                "rate": site.frame_rate,
                "max_rate": site.max_frame_rate,
            },
            "active_input": mixer.state,
            "inputs": [
                {
                    "name": name,
                    "listen": str(inputs.addresses[name]),
                    "source": receiver.source,
                    "packets": inputs.packets[name],
                    "frames": frames_in.get(name, 0),
                    "refused": {reason: count for (whose, reason), count in refused.items() if whose == name},
                    "hints": receiver.hints.sentences,
                }
                for name, receiver in inputs.receivers.items()
            ],
            "file_problem": self.file.problem,
            "brightness": self.engine.colour.brightness,
            "blackout": mixer.blackout,
            "pattern": mixer.pattern,
            "layout_version": self.layout_version,
            "boards": [asdict(board) for board in site.boards],
            "supplies": [asdict(supply) for supply in site.supplies],
            "strips": [
                vars(strip)
                | {"message": str(strip), "break_at": _break_at(outputs.get(strip.name or ""), strip.answering)}
                for strip in site.strips
            ],
        }

    def layout(self) -> dict[str, Any]:
        plan = self.plan
        corner, size = plan.bounds
        areas = [
            {"name": a.name, "start": a.start, "columns": a.columns, "pixels": len(a.positions)} for a in plan.areas
        ]
        return {"version": self.layout_version, "corner": corner.tolist(), "size": size.tolist(), "areas": areas}

    def positions(self) -> bytes:
        return b"".join(area.positions.astype("<f4").tobytes() for area in self.plan.areas)


def _break_at(output: Output | None, answering: int | None) -> list[float] | None:
    """The place of the first LED that does not answer, or of the nearest one that has a place."""
    if output is None or answering is None or answering >= output.real_leds:
        return None
    pixels = np.concatenate([output.pixels[answering:], output.pixels[:answering][::-1]])
    places = output.area.positions[pixels[pixels >= 0]]
    places = places[~np.isnan(places[:, 0])]
    return list(places[0].tolist()) if len(places) else None
