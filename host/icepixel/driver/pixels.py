"""A strip's colours, with the habits of Adafruit's NeoPixel library and no silent truncation."""

from collections.abc import Iterator, Sequence
from numbers import Integral, Real
from typing import Any, SupportsIndex, overload

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..errors import BadIndex, BadValue
from .chips import Chip

#: 0xRRGGBB, (R, G, B) or (R, G, B, W); on a white-only strip, one value from 0 to 255.
Colour = int | Sequence[int] | NDArray[np.integer[Any]]


def as_bytes(values: ArrayLike) -> NDArray[np.uint8]:
    """`values` as uint8, if that changes none of them."""
    try:
        array = np.asarray(values)
    except ValueError as error:
        raise BadValue("The colours do not all have the same number of values.") from error
    if array.dtype == np.uint8:
        return array
    if array.dtype.kind not in "iufb":
        raise BadValue(f"Colour values are numbers from 0 to 255, not {str(values)[:60]!r}.")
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
        if self.dtype != np.uint8:
            return super().__setitem__(key, value)
        values = as_bytes(value)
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
    """The colours of a row of LEDs. They are R, G, B(, W), whatever the wire's order."""

    def __init__(self, array: NDArray[np.uint8]) -> None:
        self._array = array
        self._checked = array.view(CheckedArray)
        #: Whether each change is shown at once.
        self.auto_write = False

    def show(self) -> None:
        raise NotImplementedError

    @property
    def pixels(self) -> NDArray[np.uint8]:
        """One row per LED: 3 columns, 4 for RGBW, 1 for white-only. Change it in place."""
        return self._checked

    @pixels.setter
    def pixels(self, values: ArrayLike) -> None:
        self._checked[:] = values

    @property
    def n(self) -> int:
        return len(self._array)

    @property
    def bpp(self) -> int:
        return int(self._array.shape[1])

    def __len__(self) -> int:
        return len(self._array)

    def __iter__(self) -> Iterator[tuple[int, ...]]:
        return iter(self[:])

    @overload
    def __getitem__(self, index: SupportsIndex) -> tuple[int, ...]: ...
    @overload
    def __getitem__(self, index: slice) -> list[tuple[int, ...]]: ...
    def __getitem__(self, index: SupportsIndex | slice) -> tuple[int, ...] | list[tuple[int, ...]]:
        if isinstance(index, slice):
            return list(map(tuple, self._leds(index).tolist()))
        return tuple(self._array[self._led(index)].tolist())

    def __setitem__(self, index: SupportsIndex | slice, value: Colour | Sequence[Colour]) -> None:
        if isinstance(index, slice):
            leds = self._leds(index)
            leds[:] = self._rows(value, len(leds))
        else:
            self._array[self._led(index)] = self._row(value)
        if self.auto_write:
            self.show()

    def fill(self, colour: Colour) -> None:
        self._array[:] = self._row(colour)
        if self.auto_write:
            self.show()

    def _led(self, index: Any) -> int:
        if not isinstance(index, Integral) or not -len(self) <= int(index) < len(self):
            raise BadIndex(f"There is no LED {index!r}: this strip has 0 to {len(self) - 1}.")
        return int(index)

    def _leds(self, index: slice) -> NDArray[np.uint8]:
        try:
            return self._array[index]
        except (TypeError, ValueError) as error:
            raise BadIndex(f"A slice of LEDs takes whole numbers, not {index}.") from error

    def _row(self, colour: Any) -> NDArray[np.uint8]:
        if isinstance(colour, Integral) and self.bpp > 1:
            if not 0 <= int(colour) <= 0xFFFFFF:
                raise BadValue(f"Colour {int(colour):#x} is outside 0 to 0xFFFFFF. Use 0xRRGGBB or a tuple.")
            colour = tuple(int(colour).to_bytes(3))
        row = np.atleast_1d(as_bytes(colour))
        if row.shape == (3,) and self.bpp == 4:
            return np.append(row, np.uint8(0))
        if row.shape != (self.bpp,):
            wanted = {1: "one value from 0 to 255", 3: "(R, G, B) or 0xRRGGBB", 4: "(R, G, B, W) or 0xRRGGBB"}
            raise BadValue(f"A colour on this strip is {wanted[self.bpp]}, not {str(colour)[:60]}.")
        return row

    def _rows(self, colours: Any, count: int) -> NDArray[np.uint8]:
        if isinstance(colours, np.ndarray) and colours.shape == (count, self.bpp):
            return as_bytes(colours)
        # As in NeoPixel, a number or a tuple of three or four numbers is one colour for the whole slice.
        is_colour = isinstance(colours, tuple) and self.bpp > 1 and len(colours) in (3, 4)
        if not hasattr(colours, "__iter__") or (is_colour and all(isinstance(value, Real) for value in colours)):
            return self._row(colours)
        colours = list(colours)
        if len(colours) == count:
            return np.array([self._row(colour) for colour in colours], np.uint8).reshape(count, self.bpp)
        if len(colours) == count * self.bpp and (flat := as_bytes(colours)).ndim == 1:
            return flat.reshape(count, self.bpp)
        raise BadValue(f"This slice has {count} LEDs, and was given {len(colours)} colours.")


def wire_bytes(pixels: NDArray[np.uint8], chip: Chip) -> bytes:
    wire = np.empty((len(pixels), len(chip.order)), np.uint8)
    # Column by column is several times faster than fancy indexing.
    for place, colour in enumerate(chip.order):
        wire[:, place] = pixels[:, chip.colours.index(colour)]
    return wire.tobytes()
