"""A strip of LEDs on a board."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..driver.chips import Chip
from ..driver.pixels import Pixels
from ..errors import BadIndex, Error
from ..gen2.setup import Setup
from .port import StripState
from .session import BoardSession


class Strip(Pixels):
    """Comes from `Board.strip` or `Board.scan`. Changes to its pixels appear with the next `show`."""

    def __init__(self, session: BoardSession, state: StripState, show: Callable[[], None]) -> None:
        super().__init__(np.zeros((state.leds, len(state.chip.colours)), np.uint8))
        self._session, self._state, self._show = session, state, show

    def __repr__(self) -> str:
        identity = "" if self.fixed_id is None else f" id={self.id} fixed_id={self.fixed_id[:32]}"
        return f"<Strip port={self.port} {self.chip.name} leds={len(self)}{identity}>"

    @property
    def port(self) -> int:
        return self._state.port

    @property
    def chip(self) -> Chip:
        return self._state.chip

    @property
    def id(self) -> int | None:
        """The dynamic ID: 1 to 15, 0 for a part without ID commands, None unless the last scan found it."""
        return self._state.id

    @property
    def fixed_id(self) -> str | None:
        """One digit for each LED, first LED first. None until a scan has been able to read it."""
        return self._state.fixed_id

    @property
    def current_ma(self) -> int | None:
        """The nominal drive current of one channel. None until a scan has read it."""
        return self._state.current_ma

    @property
    def byteorder(self) -> str:
        """The order on the wire."""
        return self.chip.order

    def show(self) -> None:
        """The same as the board's `show`: all its strips are sent together."""
        self._show()

    def deinit(self) -> None:
        """Turn the LEDs off, and return once they are. The port of a declared strip may then be declared anew."""
        super().deinit()
        self._session.run(self._session.flush)
        self._state.given_up = self._state.declared and not self._state.on_canvas

    def configure(
        self,
        *,
        gain: ArrayLike | None = None,
        pwm_hz: ArrayLike | None = None,
        update_at_once: ArrayLike | None = None,
        pwm_sync: ArrayLike | None = None,
        report_fixed_id: ArrayLike | None = None,
    ) -> None:
        """Change a Gen2 strip's setup. Each argument is for all LEDs, or has one row for each; None keeps it.

        `gain` is 0 (half the current) to 31 (all of it), as one number or (R, G, B). `pwm_hz` is 1250,
        2500, 10000 or 20000. `update_at_once` shows a pixel without waiting for the reset. `pwm_sync`
        restarts the PWM cycle with each frame. `report_fixed_id` makes feedback carry the fixed ID
        instead of the current.
        """
        state = self._gen2("setup")
        if state.on_canvas and (gain is not None or update_at_once):
            raise Error(
                "This strip belongs to an installation, whose power limit counts on its setup. Set it in the file."
            )
        setup = self._setup().changed(
            gain=gain,
            pwm_hz=pwm_hz,
            update_at_once=update_at_once,
            pwm_sync=pwm_sync,
            report_fixed_id=report_fixed_id,
        )

        def send() -> None:
            state.setup, state.setup_due = setup, True
            state.is_gain_held &= gain is None
            self._session.settle([state.port])
            self._session.queue.drain()

        self._session.run(send)

    @property
    def setup_words(self) -> NDArray[np.uint32]:
        """The setup word that each LED was given. LEDs cannot report theirs."""
        self._gen2("setup", must_answer=False)
        return self._setup().words.copy()

    def sleep(self, leds: Any = None) -> None:
        """Put a Gen2 strip to sleep, or only those `leds`: an index, a slice, a list or a mask.

        They stay dark until `wake`, whatever is drawn. Other LEDs that are black doze along with them.
        """
        state = self._gen2("sleep")
        self._set_sleepers(self._chosen(leds) | (False if state.sleepers is None else state.sleepers))

    def wake(self, leds: Any = None) -> None:
        """Wake all LEDs, or only those `leds`, and show the last frame on them again."""
        state = self._gen2("sleep")
        self._set_sleepers(~self._chosen(leds) & (False if state.sleepers is None else state.sleepers))

    @property
    def asleep(self) -> NDArray[np.bool_]:
        """Which LEDs really sleep. On a Y-cable that is one strip or all of them; other sleepers are only dark."""
        asleep = self._state.asleep
        return np.zeros(len(self), bool) if asleep is None else asleep.copy()

    def count_leds(self) -> int:
        """How many LEDs of a scanned strip answer now. The board pauses for 80 µs an LED."""
        state = self._gen2("feedback", must_answer=False)
        if state.current_ma is None:
            raise Error("Only a strip that scan() has found can be asked for its LEDs. Call board.scan() first.")
        return self._session.run(lambda: self._session.count_leds([state]))[state]

    def _setup(self) -> Setup:
        setup = self._state.setup
        return (
            setup if setup is not None and len(setup.words) == len(self) else Setup.default(len(self), self.chip.order)
        )

    def _gen2(self, feature: str, *, must_answer: bool = True) -> StripState:
        if not self.chip.gen2:
            raise Error(f"{self.chip.name} has no {feature}. That takes a Gen2 chip, such as ys-ia5050rgb12-rg.")
        if must_answer and not self._state.declared and self.id is None:
            raise Error("The last scan did not find this strip. Check its wiring and its supply, and scan again.")
        return self._state

    def _chosen(self, leds: Any) -> NDArray[np.bool_]:
        chosen = np.zeros(len(self), bool)
        try:
            chosen[slice(None) if leds is None else list(leds) if isinstance(leds, tuple | set) else leds] = True
        except (IndexError, TypeError, ValueError) as error:
            raise BadIndex(f"Choose LEDs from 0 to {len(self) - 1}, not {str(leds)[:60]}.") from error
        return chosen

    def _set_sleepers(self, sleepers: NDArray[np.bool_]) -> None:
        def send() -> None:
            self._state.sleepers = sleepers if sleepers.any() else None
            self._session.ports[self.port].interrupt()
            self._session.update_blackout()
            self._session.draw([self.port])
            self._session.queue.drain()

        self._session.run(send)
