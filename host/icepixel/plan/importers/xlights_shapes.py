"""Where a model's nodes are. These places are for pictures, never for channels."""

import math

import numpy as np

from .setup import Places
from .xlights_models import Model

_ON_A_LINE = ("Single Line", "Arches", "Candy Canes", "Icicles")


def places_of(model: Model) -> Places | None:
    """In the order of its channels. None in files from before xLights had world coordinates."""
    if not model.keys.has("WorldPosX"):
        return None
    with np.errstate(all="ignore"):
        places = _places(model)
    return None if places is None else np.where(np.abs(places).max(axis=1, keepdims=True) < 1e15, places, np.nan)


def _places(model: Model) -> Places | None:
    keys, count = model.keys, sum(model.strings)
    origin = np.array([keys.real(f"WorldPos{axis}") for axis in "XYZ"])
    scale = np.array([keys.real(f"Scale{axis}", default=1) for axis in "XYZ"])
    if model.kind in _ON_A_LINE:
        x, y, z = (keys.real(f"{axis}2") for axis in "XYZ")
        across = np.array([-y, x, 0]) * math.hypot(x, y, z) / math.hypot(x, y) if x or y else np.array([0, abs(z), 0])
        return np.asarray(origin + _over_a_line(model, count) @ np.array([[x, y, z], across]))
    if model.kind in ("Poly Line", "MultiPoint"):
        try:
            corners = np.array(keys.text("PointData").split(","), float).reshape(-1, 3)
        except ValueError:
            return None
        return origin + scale * _along(corners, count)[:: _direction(model)] if np.isfinite(corners).all() else None
    places = _around_its_middle(model, count)
    places = np.pad(places, ((0, 0), (0, 3 - places.shape[1]))) * scale
    for axis, plane in (("X", [1, 2]), ("Y", [2, 0]), ("Z", [0, 1])):
        cos, sin = (turn(math.radians(keys.real(f"Rotate{axis}"))) for turn in (math.cos, math.sin))
        places[:, plane] = places[:, plane] @ np.array([[cos, sin], [-sin, cos]])
    return np.asarray(origin + places)


def _direction(model: Model) -> int:
    return -1 if model.keys.text("Dir") == "R" else 1


def _along(corners: Places, count: int) -> Places:
    """Spread evenly over the lines between those corners."""
    reached = np.cumsum([0, *np.linalg.norm(np.diff(corners, axis=0), axis=1)])
    wanted = (np.arange(count) + 0.5) / count * reached[-1]
    return np.column_stack([np.interp(wanted, reached, axis) for axis in corners.T])


def _over_a_line(model: Model, count: int) -> Places:
    """The line runs from (0, 0) to (1, 0)."""
    parts, height = len(model.strings), model.keys.real("Height", default=1)
    part, share = np.divmod(np.arange(count), count // parts)
    share = (share + 0.5) / (count // parts)
    if model.kind == "Arches":
        x, y = (1 - np.cos(math.pi * share)) / 2, np.sin(math.pi * share) / 2 * height
    elif model.kind == "Candy Canes":
        x, y = np.full(count, 0.5), share * 2 * height
    else:
        x, y = share, np.zeros(count)
    along = (part + x) / parts
    return np.column_stack([along if _direction(model) > 0 else 1 - along, y / parts])


def _around_its_middle(model: Model, count: int) -> Places:
    """Before scaling, one unit is about one node. What is flat has only x and y."""
    first, second, third = model.sizes
    if model.kind == "Custom":
        places = np.full((count, 3), np.nan)
        places[list(model.grid)] = np.array(list(model.grid.values())) * [1, -1, -1]
        return np.asarray(places - (np.nanmin(places, axis=0) + np.nanmax(places, axis=0)) / 2)
    if model.kind in ("Matrix", "Tree") and model.has_nodes:
        return _strands(model, count, max(1, min(third, second)))
    if model.kind == "Window Frame":
        width, height = max(first, third) + 2, second
        corners = np.array([(-1, -1), (-1, 1), (1, 1), (1, -1), (-1, -1)]) * [width / 2, height / 2]
        return _along(corners, count)
    if model.kind in ("Circle", "Wreath", "Star") and count > 1:
        points = max(2, min(third, 100)) if model.kind == "Star" else 16
        angles = np.linspace(0, 2 * math.pi, 2 * points + 1)
        radii = count / 2 * np.resize([0.38, 1] if model.kind == "Star" else [1], len(angles))
        return _along(np.column_stack([-np.sin(angles), -np.cos(angles)]) * radii[:, None], count)
    side = math.ceil(math.sqrt(count))
    return np.column_stack(np.divmod(np.arange(count), side)[::-1]) - (side - 1) / 2


def _strands(model: Model, count: int, per_string: int) -> Places:
    keys, strands = model.keys, len(model.strings) * per_string
    length = count // strands
    strand, step = np.divmod(np.arange(count), length)
    if keys.text("AlternateNodes") == "true":
        step = np.where(2 * step < length, 2 * step, 2 * (length - step) - 1)
    elif keys.text("NoZig") != "true":
        step = np.where(strand % per_string % 2, length - 1 - step, step)
    across, along = strand - (strands - 1) / 2, step - (length - 1) / 2
    lying = "Horiz" in keys.text("DisplayAs") or (model.kind == "Matrix" and keys.text("Vertical") == "false")
    x, y = (along, across) if lying else (across, along)
    x, y = x * _direction(model), -y if keys.text("StartSide") == "T" else y
    return _cone(model, x, y, strands, length) if model.kind == "Tree" and not lying else np.column_stack([x, y])


def _cone(model: Model, across: Places, up: Places, strands: int, length: int) -> Places:
    """As in xLights: three units a node high, 1.8 times as high as wide, and with its opening at the back."""
    keys, named = model.keys, model.keys.text("DisplayAs").removeprefix("Tree").strip()
    is_round = named.isdecimal() or (not named and not keys.whole("TreeType"))
    degrees = keys.real("TreeDegrees", default=int(named[:3]) if named.isdecimal() else 360)
    height, ratio = up / max(1, length - 1) + 0.5, keys.real("TreeBottomTopRatio", default=6) or 1
    radius = 3 * length / 3.6 * np.interp(height if ratio > 0 else 1 - height, [0, 1], [1, 1 / abs(ratio)])
    if not is_round:
        return np.column_stack([2 * across / strands * radius, 3 * up])
    steps = strands - 1 if degrees < 350 and strands > 1 else strands
    angle = np.radians(
        (across + (strands - 1) / 2) / steps * degrees - degrees / 2 + keys.real("TreeRotation", default=3)
    )
    angle += 2 * math.pi * keys.real("TreeSpiralRotations") * height
    return np.column_stack([radius * np.sin(angle), 3 * up, radius * np.cos(angle)])
