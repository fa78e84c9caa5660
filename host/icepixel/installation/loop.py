"""The engine's thread: it takes requests and the boards' news, and sends frames at the pace of the wires."""

import math
import time
from collections import Counter, deque

from icepixel_gateware.protocol import STEP_NS, Sync

from ..fleet import pacing
from ..fleet.fleet import Fleet
from ..fleet.locator import BoardView
from ..fleet.messages import Frame
from ..plan.plan import BoardKey
from ..plan.schema import Colour
from ..render.dither import MAX_RATE_HZ
from .changes import log_boards, log_strips
from .planner import FramePlanner
from .requests import Request, RequestQueue

_SHORTEST_FRAME_STEPS = 1_000_000_000 // MAX_RATE_HZ // STEP_NS
#: How often it looks for a board that is stuck, and so cannot wake it.
_IDLE_S = 0.05
#: A pulse may be missed, or the wire be mended later.
_NEXT_PULSE_S = 1.0
_LONGEST_CPU_NS = 50_000_000
#: The host is short of time if making and sending a frame takes longer than playing it, unless that is quick anyway.
_NO_STRAIN_S, _STRAIN_S = 0.02, 0.1


def frame_steps(boards: pacing.Boards, colour: Colour) -> int:
    """All boards keep the slowest one's pace."""
    least = _SHORTEST_FRAME_STEPS if colour.dither or colour.interpolate else 1
    return max([least, *(board.readings.frame_steps for board in boards.values())])


class Tally:
    """What the loop counts. Any thread may read it."""

    def __init__(self) -> None:
        #: When the latest frames were sent, in seconds.
        self.frame_times: deque[float] = deque(maxlen=64)
        #: Frames that were sent because something else than the picture had changed.
        self.corrections = 0
        #: By board, the pictures that came while it was out.
        self.missed: Counter[BoardKey] = Counter()
        #: Until then, whatever can wait should leave the CPU to the show.
        self.strained_until = 0.0
        self.turned_at = time.monotonic()


class FrameLoop:
    def __init__(self, requests: RequestQueue, planner: FramePlanner, fleet: Fleet) -> None:
        self._requests, self._planner, self._fleet = requests, planner, fleet
        self.tally = Tally()
        #: How long a frame takes on the wires.
        self.frame_ns = STEP_NS
        self._boards: pacing.Boards = {}
        #: The boards dither a picture at the pace and in the roles that it came with.
        self._dithering: object = None
        self._cpu_ns = 0
        #: From then on, a follower that is alone is offered a frame that starts with a pulse.
        self._pulse_due = math.inf

    def run(self) -> None:
        try:
            while self._requests.ended is None:
                request = self._requests.take()
                self.turn(request)
                if request is not None:
                    self._requests.done(request)
                if not (self._requests or self._planner.pipeline.is_blending):
                    self._fleet.wakeup.wait(_IDLE_S)
        except BaseException as error:  # a bug: it is raised again in whoever calls next
            self._requests.end(error)

    def turn(self, request: Request | None) -> None:
        """Send a frame if the LEDs should change."""
        planner = self._planner
        self._take_news(request)
        colour = planner.pipeline.colour
        self.frame_ns = frame_steps(self._boards, colour) * STEP_NS
        dithering = (self.frame_ns, pacing.repeat_roles(self._boards)) if colour.dither else None
        # A follower that has lost its leader only finds it again by a pulse, which a still picture never sends.
        self.tally.turned_at = now = time.monotonic()
        owes_pulse = now >= self._pulse_due and pacing.can_rejoin(self._boards, now)
        is_correction = planner.is_outdated or dithering != self._dithering or owes_pulse
        self._dithering = dithering

        is_new_picture = request is not None and request.picture is not None
        if is_new_picture or is_correction or planner.pipeline.is_blending:
            self._send_frame(is_new_picture)
        # Only now, so that a flush which sees it counted asks the boards after they have got it.
        self.tally.corrections += is_correction

    def _take_news(self, request: Request | None) -> None:
        planner, fleet = self._planner, self._fleet
        acks, boards, before = list(fleet.take_acks()), fleet.snapshots(), planner.strip_map
        planner.update(request, {key: BoardView.of(board) for key, board in boards.items()}, acks, fleet.now_ns())
        log_boards(self._boards, boards)
        self._boards = boards
        if planner.strip_map is not before:
            log_strips(before.wires, planner.strip_map.wires, boards)
            fleet.follow(planner.strip_map.wirings)

    def _send_frame(self, is_new_picture: bool) -> None:
        planner, fleet, began = self._planner, self._fleet, time.monotonic()
        # Rendered while the boards still send the frame before.
        number, pictures = planner.render(fleet.now_ns(), self.frame_ns)
        assignments, steps = planner.strip_map.assignments, self.frame_ns // STEP_NS
        if pictures is None:
            for key, assignment in assignments.items():
                fleet.workers[key].post(Frame(assignment, number, is_awaited=planner.awaits_acks))
            return
        rendering_s = time.monotonic() - began

        boards, now = fleet.await_turn(self.frame_ns / 1e9, self._boards), time.monotonic()
        in_step = {
            key: b for key, b in boards.items() if key in assignments and b.is_in_step and b.wants_frame_at <= now
        }
        readings = [board.readings for board in in_step.values()]
        is_real_time = all(board.readings.is_real_time for board in boards.values())
        # The workers take turns at the interpreter, so the CPU time of all delays the last of them.
        cpu_before_ns, self._cpu_ns = self._cpu_ns, time.process_time_ns()
        cpu_ns = min(self._cpu_ns - cpu_before_ns, _LONGEST_CPU_NS, self.frame_ns) if is_real_time else 0
        lead_ns = pacing.lead_ns(in_step.values(), cpu_ns)
        polls = all(each.poll_is_due or not each.is_polled for each in readings)
        dither_bits, is_awaited = planner.pipeline.dither_bits(self.frame_ns), planner.awaits_acks
        rendezvous, repeat_roles = pacing.rendezvous(in_step), pacing.repeat_roles(boards) if dither_bits else {}
        self._pulse_due = began + (_NEXT_PULSE_S if rendezvous else 0)
        for key, assignment in assignments.items():
            frame = Frame(
                assignment=assignment,
                number=number,
                pictures=pictures,
                is_new_picture=is_new_picture,
                steps=steps,
                lead_ns=lead_ns,
                polls=polls,
                is_awaited=is_awaited,
                dither_bits=dither_bits,
                rendezvous=rendezvous.get(key),
                repeats_sync=repeat_roles.get(key, Sync.NONE),
            )
            fleet.workers[key].post(frame)

        tally = self.tally
        tally.frame_times.append(now)
        for key in boards.keys() - assignments.keys():
            tally.missed[key] += is_new_picture
        busy_s = rendering_s + max((each.sending_s for each in readings), default=0)
        if is_real_time and busy_s > max(_NO_STRAIN_S, self.frame_ns / 1e9):
            tally.strained_until = now + _STRAIN_S
