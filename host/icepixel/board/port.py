"""What the driver knows of one port and its strips, and what it must therefore send."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from itertools import count

import numpy as np
from numpy.typing import NDArray

from ..driver.chips import Chip
from ..driver.job import Segment
from ..driver.levels import LevelPicture, framed, rounded
from ..driver.script import Script, black_frame, data_head, low, polarity
from ..gen2.setup import Setup
from ..gen2.symbols import BROADCAST, CLEAN_ALL, SLEEP_BYTE, WAKE, WAKE_STEPS, WAKING_MARK, address, select


@dataclass(eq=False)
class StripState:
    """What a strip should be showing. From this alone it can be restored, whatever it has lost."""

    port: int
    chip: Chip
    leds: int
    #: Whether the user named it, rather than a scan finding it.
    declared: bool = False
    #: Whether another may be declared in its place.
    given_up: bool = False
    #: None while it has no dynamic ID that we know of; 0 for a part without ID commands.
    id: int | None = None
    #: None until a scan has been able to read it. One that is not confirmed may be wrong.
    fixed_id: str | None = None
    fixed_id_confirmed: bool = False
    current_ma: int | None = None
    #: Whether an installation draws on it, and if so how many LEDs that expects. A broken chain has fewer.
    on_canvas: bool = False
    expected_leds: int = 0
    #: The last frame in wire order, as bytes or as `LevelPicture`.
    picture: bytes | None = None
    setup: Setup | None = None
    setup_due: bool = False
    #: Whether an installation file has given it a setup, which must be undone when the file has none.
    has_file_setup: bool = False
    #: Whether its setup goes out with the lowest gain, because it may show a picture that is too bright for more.
    is_gain_held: bool = False
    #: The LEDs that should sleep, if any, and those that do.
    sleepers: NDArray[np.bool_] | None = None
    asleep: NDArray[np.bool_] | None = None
    #: Whether it has ever had sleepers behind an LED that was awake, which may swallow the wake pulse.
    hides_sleepers: bool = False
    #: Gives what a program has drawn on it, in wire order. None until a program has asked for the strip.
    read_pixels: Callable[[], bytes] | None = None
    #: What other threads know it by. No two strips have the same, even on different boards.
    handle: int = field(default_factory=count().__next__)

    @property
    def byte_count(self) -> int:
        return max(self.leds, self.expected_leds) * self.chip.led_bytes

    def change_setup(self, setup: Setup) -> None:
        """It goes out with the lowest gain until `release_gain`."""
        self.setup, self.setup_due, self.is_gain_held = setup, True, True

    def release_gain(self) -> None:
        """The picture that it shows is known to fit under its setup's own gain."""
        if self.is_gain_held:
            self.is_gain_held, self.setup_due = False, True

    def payload(self) -> bytes | None:
        """The picture as bytes, with the sleepers dark."""
        if self.sleepers is None:
            return self.picture and rounded(self.picture)
        pixels = np.frombuffer(rounded(self.picture or bytes(self.byte_count)), np.uint8).reshape(-1, 3)
        return (pixels[: self.leds] * ~self.sleepers[:, None]).tobytes()

    def black_leds(self) -> NDArray[np.bool_]:
        """Those that the sleep byte would put to sleep."""
        return np.asarray(np.frombuffer(self.payload() or b"", np.uint8).reshape(self.leds, -1).max(axis=1) == 0)


class Port:
    """The flags claim only what is certain: they are cleared before sending, and set after."""

    def __init__(self) -> None:
        self.strips: list[StripState] = []
        #: Whether its strips get their data by ID. Otherwise they all take whatever comes.
        self.addressed = False
        #: Whether a scan has given its strips IDs. Even a lone one then takes only what it is selected for.
        self.has_ids = False
        #: Set where more strips are expected, which must not take another's data when they get power.
        self.shared = False
        self.forget()

    def forget(self) -> None:
        """Assume nothing about the state of the LEDs."""
        self._rested = self._awake = False
        #: An earlier program may have hidden sleepers in a strip that no scan has woken. They miss the first frame.
        self._inherited = any(strip.declared and strip.chip.gen2 for strip in self.strips)
        #: Whether that first frame was the last thing sent. It is repeated unless another follows.
        self.owes_frame = False
        self.interrupt()
        self.doubt_setups()

    def doubt_setups(self) -> None:
        for strip in self.strips:
            strip.setup_due = strip.setup is not None

    def interrupt(self) -> None:
        """Someone else is sending commands, which may set IDs and wake the sleepers."""
        self._ids_cleaned = False
        #: The payloads that were sent last, if they put LEDs to sleep.
        self._asleep_on: list[bytes | None] | None = None
        for strip in self.strips:
            strip.asleep = None

    @property
    def is_gen2(self) -> bool:
        return any(strip.chip.gen2 for strip in self.strips)

    @property
    def is_inverted(self) -> bool:
        return bool(self.strips) and self.strips[0].chip.inverted

    @property
    def refresh_ms(self) -> float | None:
        return self.strips[0].chip.refresh_ms if self.strips else None

    @property
    def reset_steps(self) -> int:
        return max(strip.chip.reset_steps for strip in self.strips)

    @property
    def has_levels(self) -> bool:
        return any(isinstance(strip.picture, LevelPicture) for strip in self.reachable)

    @property
    def may_repeat(self) -> bool:
        """Whether the next picture may follow itself at once: no LED is put to sleep by it, or may be woken."""
        return not (self._inherited or self.has_sleepers)

    @property
    def has_sleepers(self) -> bool:
        return any(strip.sleepers is not None for strip in self.strips)

    @property
    def is_settled(self) -> bool:
        """Whether a picture needs nothing before it and changes nothing, as between the frames of a show."""
        for strip in self.strips:
            if strip.setup_due or strip.sleepers is not None:
                return False
        return self._rested and self._awake and self._ids_cleaned and not (self.owes_frame or self._inherited)

    @property
    def all_asleep(self) -> bool:
        return self.has_sleepers and all(strip.sleepers is not None and strip.sleepers.all() for strip in self.strips)

    @property
    def owes_setup(self) -> bool:
        return any(strip.setup_due for strip in self.reachable)

    @property
    def reachable(self) -> list[StripState]:
        return [strip for strip in self.strips if strip.id] if self.addressed else self.strips

    def must_stay_quiet(self) -> bool:
        """Whether LEDs are asleep, and nothing has changed that is worth waking them for."""
        return (
            self._asleep_on is not None
            and self.has_sleepers
            and self._asleep_on == [strip.payload() for strip in self.reachable]
            and not self.owes_setup
        )

    def waking(self) -> list[Segment]:
        """What must come before a dialogue."""
        # An earlier program may have left the port inverted.
        segments = [] if self._awake else [Segment(polarity(self.strips[0].chip if self.strips else None), 0)]
        return segments + self._wake_pulse() + self._waking_frames(s for s in self.reachable if self._hides(s))

    def woken(self) -> None:
        self._awake = True

    def preamble(self) -> list[Segment]:
        """What must come before a picture."""
        segments = [] if self._rested else [Segment(polarity(self.strips[0].chip), self.reset_steps)]
        if not self.is_gen2:
            return segments
        segments += self._wake_pulse()
        if not (self._selects or self._ids_cleaned):
            # Strips with ID 0 need no selection, which might last for only one frame.
            segments.append(CLEAN_ALL)
        # Hidden sleepers miss what wakes them, so whatever comes first goes out twice.
        for strip in self.reachable:
            if strip.setup_due and strip.setup is not None:
                if self._selects:
                    segments.append(select(strip.id if self.addressed else BROADCAST))
                if self._hides(strip) or self._inherited:
                    segments.append(WAKING_MARK)
                segments += (strip.setup.changed(gain=0) if strip.is_gain_held else strip.setup).segments()
            elif self._hides(strip) or (self._inherited and self.has_sleepers):
                segments += self._waking_frames([strip])
        return segments

    def picture(self, *, dithered: bool = False) -> list[Segment]:
        """LevelPicture are rounded unless they are to be `dithered`, and on a port with sleepers."""
        segments = []
        for strip in self.strips:
            if strip.sleepers is not None:
                return self._picture_with_sleepers()
            if strip.picture is not None and (strip.id or not self.addressed):
                segments.append(self._frame(strip, strip.picture if dithered else rounded(strip.picture)))
        return segments

    def darkness(self) -> Script:
        """Turns every LED off, whatever state the port is in."""
        longest = max(self.strips, key=lambda strip: strip.byte_count)
        black = black_frame(longest.chip, longest.byte_count)
        if not self.is_gen2:
            return polarity(longest.chip) + low(self.reset_steps) + black
        black = select(BROADCAST).with_rest() + black
        waking_frame = black + low(WAKE_STEPS) if self.has_sleepers else Script()
        return WAKE.with_rest() + waking_frame + black

    def sending(self) -> None:
        if self.has_sleepers:
            self._awake, self._asleep_on = False, None
            for strip in self._true_sleepers():
                black = strip.black_leds()
                strip.hides_sleepers |= bool((black[1:] > black[:-1]).any())

    def sent(self) -> None:
        """The preamble is queued, and on a port with sleepers the picture too."""
        self._rested = self._ids_cleaned = True
        roused = self.has_sleepers or self.owes_setup
        self.owes_frame = self._inherited and not roused and any(strip.picture for strip in self.reachable)
        self._inherited &= not (roused or self.owes_frame)
        sleepers = self._true_sleepers() if self.has_sleepers else []
        self._awake = not sleepers
        self._asleep_on = [strip.payload() for strip in self.reachable] if sleepers else None
        for strip in self.reachable:
            strip.setup_due, strip.asleep = False, None
        for strip in sleepers:
            strip.asleep = strip.black_leds()

    @property
    def _selects(self) -> bool:
        return self.addressed or self.has_ids

    def _hides(self, strip: StripState) -> bool:
        return strip.hides_sleepers and not self._awake

    def _wake_pulse(self) -> list[Segment]:
        if not self._awake:
            return [WAKE]
        return [Segment(Script(), WAKE_STEPS)] if self.owes_frame else []

    def _waking_frames(self, strips: Iterable[StripState]) -> list[Segment]:
        frames = (self._frame(strip, strip.payload() or bytes(strip.byte_count)) for strip in strips)
        return [frame._replace(rest_steps=max(frame.rest_steps, WAKE_STEPS)) for frame in frames]

    def _picture_with_sleepers(self) -> list[Segment]:
        last = self._true_sleepers()
        segments = [
            self._frame(strip, payload)
            for strip in self.reachable
            if strip not in last and (payload := strip.payload()) is not None
        ]
        if last:
            longest = max(last, key=lambda strip: strip.leds)
            segments.append(self._frame(longest, (longest.payload() or b"") + SLEEP_BYTE, to_all=len(last) > 1))
        return segments

    def _true_sleepers(self) -> list[StripState]:
        """Any edge wakes them all, so only the strips that get the very last frame can sleep."""
        counts = {strip: int(strip.sleepers.sum()) for strip in self.reachable if strip.sleepers is not None}
        if all(counts.get(strip) == strip.leds for strip in self.reachable):
            return list(counts)
        return [max(counts, key=lambda strip: counts[strip])] if counts else []

    def _frame(self, strip: StripState, payload: bytes, to_all: bool = False) -> Segment:
        if strip.chip.is_framed:
            payload = framed(strip.chip, payload)
        script = data_head(strip.chip, payload)
        if self._selects:
            script = address(strip.id if self.addressed and not to_all else BROADCAST) + script
        return Segment(script, strip.chip.reset_steps, payload)
