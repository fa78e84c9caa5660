"""Setup words. They are only ever built from these fields, so no reserved bit can be set."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..driver.chips import GEN2_CHIP
from ..driver.job import Segment
from ..driver.script import data
from ..errors import BadValue
from .symbols import SETUP_MARK

MAX_GAIN = 31
PWM_RATES_HZ = (1250, 2500, 10_000, 20_000)
_GAINS = 16, 8, 0
_PWM_RATE, _UPDATE_AT_ONCE, _FIXED_ID_FEEDBACK, _PWM_SYNC = 22, 15, 13, 5


def current_share(gain: float) -> float:
    """The part of its full current that a channel draws at that gain."""
    return (15.5 + gain / 2) / 31


@dataclass(frozen=True, eq=False)
class Setup:
    """One word for each LED of a strip."""

    words: NDArray[np.uint32]
    #: The strip's colour order. The gain fields belong to the first, second and third byte of a pixel.
    order: str = GEN2_CHIP.order

    @classmethod
    def default(cls, leds: int, order: str = GEN2_CHIP.order) -> "Setup":
        """What LEDs have at power-on."""
        return cls(np.zeros(leds, np.uint32), order).changed(gain=MAX_GAIN, pwm_hz=PWM_RATES_HZ[-1])

    def changed(
        self,
        *,
        gain: ArrayLike | None = None,
        pwm_hz: ArrayLike | None = None,
        update_at_once: ArrayLike | None = None,
        pwm_sync: ArrayLike | None = None,
        report_fixed_id: ArrayLike | None = None,
    ) -> "Setup":
        setup = self
        if gain is not None:
            gains = self._checked("gain", gain, tuple(range(MAX_GAIN + 1)), columns=(3,))
            for column, shift in enumerate(self._gain_shifts):
                setup = setup.with_field(shift, MAX_GAIN, gains[:, column])
        if pwm_hz is not None:
            rates = self._checked("pwm_hz", pwm_hz, PWM_RATES_HZ)
            setup = setup.with_field(_PWM_RATE, 3, np.searchsorted(PWM_RATES_HZ, rates))
        for name, value, shift in (
            ("update_at_once", update_at_once, _UPDATE_AT_ONCE),
            ("pwm_sync", pwm_sync, _PWM_SYNC),
            ("report_fixed_id", report_fixed_id, _FIXED_ID_FEEDBACK),
        ):
            if value is not None:
                setup = setup.with_field(shift, 1, self._checked(name, value, (False, True)))
        return setup

    @property
    def first_gain(self) -> tuple[int, int, int]:
        """The first LED's, as R, G, B."""
        red, green, blue = (int(self.words[0]) >> shift & MAX_GAIN for shift in self._gain_shifts)
        return red, green, blue

    @property
    def first_pwm_hz(self) -> int:
        return PWM_RATES_HZ[int(self.words[0]) >> _PWM_RATE]

    def segments(self) -> list[Segment]:
        """Sends it to whichever strips are selected."""
        wire = self.words.astype(">u4").view(np.uint8).reshape(-1, 4)[:, 1:].tobytes()
        return [SETUP_MARK, Segment(data(GEN2_CHIP, wire), SETUP_MARK.rest_steps)]

    @property
    def _gain_shifts(self) -> list[int]:
        return [_GAINS[self.order.index(colour)] for colour in "RGB"]

    def with_field(self, shift: int, mask: int, values: NDArray[np.integer]) -> "Setup":
        return Setup(self.words & ~np.uint32(mask << shift) | values.astype(np.uint32) << np.uint32(shift), self.order)

    def _checked(
        self, name: str, value: ArrayLike, allowed: tuple[int, ...], columns: tuple[int, ...] = ()
    ) -> NDArray[np.int64]:
        shape = len(self.words), *columns
        try:
            values = np.asarray(value)
            if values.shape not in ((), columns, shape):
                raise ValueError
        except ValueError:
            one = "one value, or (R, G, B)" if columns else "one value"
            raise BadValue(f"{name} takes {one}, or an array of shape {shape} with a row for each LED.") from None
        if values.dtype.kind not in "biuf" or not np.isin(values, allowed).all():
            choices = f"{allowed[0]} to {allowed[-1]}" if len(allowed) > 4 else " or ".join(map(str, allowed))
            raise BadValue(f"{name} must be {choices}, not {str(value)[:60]}.")
        return np.broadcast_to(values.astype(np.int64), shape)
