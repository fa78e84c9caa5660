"""A strip's colours, with the habits of Adafruit's NeoPixel library. No value ever wraps round."""

import struct
from collections.abc import Iterator, Sequence
from math import trunc
from numbers import Integral, Real
from typing import Any, Self, SupportsIndex, overload

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..errors import BadIndex, BadValue, Error
from .chips import Chip, colours_of

#: 0xRRGGBB, (R, G, B) or (R, G, B, W); on a white-only strip, one value from 0 to 255.
Colour = float | Sequence[float] | NDArray[np.number[Any]]

_BYTE = np.dtype(np.uint8)


def as_bytes(values: ArrayLike, *, truncate: bool = False) -> NDArray[np.uint8]:
    """`values` as uint8, if that changes none of them, or with `truncate` only drops fractions."""
    try:
        array = np.asarray(values)
    except ValueError as error:
        raise BadValue("The colours do not all have the same number of values.") from error
    if array.dtype == np.uint8:
        return array
    if array.dtype.kind not in "iufb":
        raise BadValue(f"Colour values are numbers from 0 to 255, not {str(values)[:60]!r}.")
    if truncate and array.dtype.kind == "f":
        array = np.trunc(array)
    wrong = ~((array >= 0) & (array <= 255))
    if wrong.any():
        raise BadValue(f"Colour value {array[wrong].flat[0]} is outside 0 to 255. Scale it, or use numpy.clip().")
    converted = array.astype(np.uint8)
    if array.dtype.kind == "f" and (wrong := converted != array).any():
        raise BadValue(f"Colour value {array[wrong].flat[0]} is not a whole number. Use round() or numpy.rint().")
    return converted


class CheckedArray(np.ndarray):  # type: ignore[type-arg,unused-ignore]
    """A uint8 array whose assignments refuse what NumPy would wrap or truncate."""

    def __setitem__(self, key: Any, value: Any) -> None:
        if self.dtype != _BYTE:
            return super().__setitem__(key, value)
        values = value if type(value) is np.ndarray and value.dtype is _BYTE else as_bytes(value)
        try:
            return super().__setitem__(key, values)
        except ValueError as error:
            wanted = np.shape(self[key])
            raise BadValue(
                f"An array of shape {values.shape} does not fit here. Give it the shape {wanted}."
            ) from error
        except IndexError as error:
            raise BadIndex(f"{error}.") from error

    def fill(self, value: Any) -> None:
        self[...] = value

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, out: Any = None, **keys: Any) -> Any:
        """Arithmetic in place is checked too. Other results are the caller's own, and ordinary arrays."""
        plain = [np.asarray(value) if isinstance(value, CheckedArray) else value for value in inputs]
        if out is None or not isinstance(out[0], CheckedArray):
            return getattr(ufunc, method)(*plain, **keys, **{"out": out} if out else {})
        wide = (value.astype(np.int64) if getattr(value, "dtype", None) == np.uint8 else value for value in plain)
        out[0][...] = getattr(ufunc, method)(*wide, **keys)
        return out[0]


class Pixels:
    """The colours of a row of LEDs. They are R, G, B(, W(, C)), whatever the wire's order."""

    def __init__(self, array: NDArray[np.uint8]) -> None:
        self._array = array
        self._checked = array.view(CheckedArray)
        # NumPy takes several times as long for a single LED.
        self._bytes = array.reshape(-1).data
        self._count, self._bpp = array.shape
        self._pack = struct.Struct(f"{self._bpp}B").pack
        self._pack_rgb = struct.Struct(f"3B{max(0, self._bpp - 3)}x").pack
        self._brightness = 1.0
        #: Whether each change is shown at once.
        self.auto_write = False

    def show(self) -> None:
        raise NotImplementedError

    def write(self) -> None:
        """NeoPixel's older name for `show`."""
        self.show()

    def deinit(self) -> None:
        """Turn these LEDs off. Leaving a `with` block does that too."""
        self._array[:] = 0
        self.show()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *details: object) -> None:
        try:
            self.deinit()
        except Error:
            # A board that has gone must not hide the exception that is on its way.
            if kind is None:
                raise

    @property
    def pixels(self) -> NDArray[np.uint8]:
        """One row per LED: 3 columns, 4 for RGBW, 5 with two whites, 1 for white-only. Change it in place."""
        return self._checked

    @pixels.setter
    def pixels(self, values: ArrayLike) -> None:
        self._checked[:] = values

    @property
    def brightness(self) -> float:
        """From 0 to 1. It scales what is shown, and leaves `pixels` as they are."""
        return self._brightness

    @brightness.setter
    def brightness(self, value: float) -> None:
        # The last step of a fade may overshoot. A value that is further off is on some other scale.
        if not (isinstance(value, Real) and -1 < value < 2):
            raise BadValue(f"brightness must be from 0 to 1, not {value!r}.")
        self._brightness = min(max(float(value), 0.0), 1.0)
        if self.auto_write:
            self.show()

    @property
    def n(self) -> int:
        return len(self)

    @property
    def bpp(self) -> int:
        return int(self._bpp)

    @property
    def byteorder(self) -> str:
        return colours_of(self._bpp)

    def __len__(self) -> int:
        return int(self._count)

    def __iter__(self) -> Iterator[tuple[int, ...]]:
        return iter(self[:])

    @overload
    def __getitem__(self, index: SupportsIndex) -> tuple[int, ...]: ...
    @overload
    def __getitem__(self, index: slice) -> list[tuple[int, ...]]: ...
    def __getitem__(self, index: SupportsIndex | slice) -> tuple[int, ...] | list[tuple[int, ...]]:
        if isinstance(index, slice):
            return list(map(tuple, self._leds(index).tolist()))
        start = self._start(index)
        return tuple(self._bytes[start : start + self._bpp])

    def __setitem__(self, index: SupportsIndex | slice, value: Colour | Sequence[Colour]) -> None:
        if type(index) is slice:
            leds = self._leds(index)
            leds[:] = self._rows(value, len(leds))
        else:
            bpp = self._bpp
            start = index * bpp if type(index) is int and 0 <= index < self._count else self._start(index)
            self._bytes[start : start + bpp] = self._row(value)
        if self.auto_write:
            self.show()

    def fill(self, colour: Colour) -> None:
        self._bytes[:] = self._row(colour) * self._count
        if self.auto_write:
            self.show()

    def _start(self, index: Any) -> int:
        if not ((type(index) is int or isinstance(index, Integral)) and -self._count <= index < self._count):
            raise BadIndex(f"There is no LED {index!r}: this strip has 0 to {len(self) - 1}.")
        start: int = int(index) % self._count * self._bpp
        return start

    def _leds(self, index: slice) -> NDArray[np.uint8]:
        try:
            return self._array[index]
        except (TypeError, ValueError) as error:
            raise BadIndex(f"A slice of LEDs takes whole numbers, not {index}.") from error

    def _row(self, colour: Any) -> bytes:
        kind = type(colour)
        if (kind is tuple or kind is list) and self._bpp > 1:
            try:
                if len(colour) > 3:
                    return self._pack(*map(trunc, colour))
                red, green, blue = colour
                return self._pack_rgb(trunc(red), trunc(green), trunc(blue))
            except (struct.error, TypeError, ValueError, OverflowError):
                pass  # the slow way knows more kinds of number, and explains what is wrong
        elif (kind is int or isinstance(colour, Integral)) and self._bpp > 1:
            if not 0 <= colour <= 0xFFFFFF:
                raise BadValue(f"Colour {int(colour):#x} is outside 0 to 0xFFFFFF. Use 0xRRGGBB or a tuple.")
            return int(colour).to_bytes(3).ljust(self._bpp, b"\0")
        row = np.atleast_1d(_truncated(colour))
        if row.shape != (self._bpp,) and not (row.shape == (3,) and self._bpp > 3):
            wanted = {3: "(R, G, B)", 4: "(R, G, B, W)", 5: "(R, G, B, warm, cool)"}.get(self._bpp)
            wanted = f"{wanted} or 0xRRGGBB" if wanted else "one value from 0 to 255"
            raise BadValue(f"A colour on this strip is {wanted}, not {str(colour)[:60]}.")
        return row.tobytes().ljust(self._bpp, b"\0")

    def _rows(self, colours: Any, count: int) -> NDArray[np.uint8]:
        if isinstance(colours, np.ndarray) and colours.shape == (count, self._bpp):
            return _truncated(colours)
        # As in NeoPixel, a number or a tuple of three or four numbers is one colour for the whole slice.
        is_colour = isinstance(colours, tuple) and self._bpp > 1 and len(colours) in (3, 4, self._bpp)
        if not hasattr(colours, "__iter__") or (is_colour and all(isinstance(value, Real) for value in colours)):
            return np.frombuffer(self._row(colours), np.uint8)
        colours = list(colours)
        if len(colours) == count:
            return np.frombuffer(b"".join(map(self._row, colours)), np.uint8).reshape(count, self._bpp)
        if len(colours) == count * self._bpp and (flat := _truncated(colours)).ndim == 1:
            return flat.reshape(count, self._bpp)
        raise BadValue(f"This slice has {count} LEDs, and was given {len(colours)} colours.")


def _truncated(values: Any) -> NDArray[np.uint8]:
    """NeoPixel drops fractions, and programs rely on that."""
    return as_bytes(bytearray(values) if isinstance(values, bytes) else values, truncate=True)


def dimmed(pixels: NDArray[np.uint8], brightness: float) -> NDArray[np.uint8]:
    return pixels if brightness == 1 else np.rint(pixels * brightness).astype(np.uint8)


class WireOrder:
    """Turns a strip's pixels into the bytes of its wire."""

    def __init__(self, pixels: NDArray[np.uint8], chip: Chip) -> None:
        self._wire, self._is_wide = np.zeros((len(pixels), len(chip.order)), np.uint8), chip.bits == 16
        moves = [(place, chip.colours.index(colour)) for place, colour in enumerate(chip.order) if colour != "X"]
        self._copies = [(self._wire[:, to], pixels[:, of]) for to, of in moves if to != of or "X" in chip.order]
        if "X" not in chip.order:
            # All at once, and then the columns that move: several times faster than fancy indexing.
            self._copies.insert(0, (self._wire, pixels))

    def read(self, brightness: float) -> bytes:
        for wire, colour in self._copies:
            wire[...] = colour
        if self._is_wide:
            return bytes(np.rint(self._wire * (257.0 * brightness)).astype(">u2").data)
        return dimmed(self._wire, brightness).tobytes()
