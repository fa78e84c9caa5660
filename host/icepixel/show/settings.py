"""The settings of a running server, in layers. Each writer replaces its own layer, and `merge` says what holds.

| Layer   | Written by                 | Sets                          | Lasts until                      |
|---------|----------------------------|-------------------------------|----------------------------------|
| `file`  | Edits, by hand or by page  | The plan and all of [colour]  | The next edit                    |
| `page`  | The page's controls        | Brightness, blackout, pattern | The server stops                 |
| `input` | OPC's Fadecandy messages   | Keys of [colour]              | The same; only for its pictures  |
| `trial` | Finding a length, an order | The plan, and what it shows   | It is ended, or its lease is out |
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal, NamedTuple, Self

from ..plan.plan import Plan
from ..plan.schema import Colour
from .trial import Trial

Layer = Literal["file", "page", "input", "trial"]


class PageLayer(NamedTuple):
    #: None leaves it to the file.
    brightness: float | None = None
    blackout: bool = False
    pattern: str | None = None


class InputLayer(NamedTuple):
    #: By input, the keys of [colour] that it has set.
    corrections: Mapping[str, Mapping[str, Any]] = {}
    #: The input whose picture the LEDs have. Only its correction counts.
    showing: str | None = None


class InForce(NamedTuple):
    plan: Plan
    colour: Colour
    blackout: bool
    pattern: str | None
    #: Where "plan", "blackout", "pattern" and each key of `colour` come from.
    layers: Mapping[str, Layer]


@dataclass(frozen=True, eq=False)
class Settings:
    file: Plan
    page: PageLayer = field(default_factory=PageLayer)
    input: InputLayer = field(default_factory=InputLayer)
    trial: Trial | None = None

    @cached_property
    def in_force(self) -> InForce:
        return merge(self)

    def with_file(self, plan: Plan) -> Self:
        """Whoever has changed the brightness last is obeyed, so an edit of that key drops the page's."""
        if plan.colour.brightness != self.file.colour.brightness:
            return replace(self, file=plan).with_page(brightness=None)
        return replace(self, file=plan)

    def with_page(self, **changes: Any) -> Self:
        return replace(self, page=self.page._replace(**changes))

    def with_correction(self, name: str, changes: Mapping[str, Any]) -> Self:
        corrections = dict(self.input.corrections)
        corrections[name] = {**corrections.get(name, {}), **changes}
        return replace(self, input=self.input._replace(corrections=corrections))

    def with_input_showing(self, name: str | None) -> Self:
        return self if name == self.input.showing else replace(self, input=self.input._replace(showing=name))

    def with_trial(self, trial: Trial | None) -> Self:
        return replace(self, trial=trial)


def merge(settings: Settings) -> InForce:
    """Each layer overrides those before it, in the order of the table above."""
    page, trial = settings.page, settings.trial
    layers: dict[Layer, Mapping[str, Any]] = {
        "file": {"plan": settings.file, **dict(settings.file.colour)},
        "page": {"blackout": page.blackout, "pattern": page.pattern},
    }
    if page.brightness is not None:
        layers["page"] = {**layers["page"], "brightness": page.brightness}
    if settings.input.showing is not None:
        layers["input"] = settings.input.corrections.get(settings.input.showing, {})
    if trial is not None:
        layers["trial"] = {"plan": trial.plan, "blackout": False, "pattern": None}

    values = {key: value for layer in layers.values() for key, value in layer.items()}
    return InForce(
        plan=values["plan"],
        colour=settings.file.colour.model_copy(update={key: values[key] for key in Colour.model_fields}),
        blackout=values["blackout"],
        pattern=values["pattern"],
        layers={key: name for name, layer in layers.items() for key in layer},
    )


def asks_for_less(before: Settings, after: Settings) -> bool:
    """Whether a picture that was right before may be too bright now."""
    old, new = before.in_force, after.in_force
    if new.blackout or new.colour.brightness == 0 or new.colour.brightness < old.colour.brightness:
        return True
    if after.file is before.file:
        return False
    old_limits = _binding_limits(before.file)
    return any(limit < old_limits.get(name, limit) for name, limit in _binding_limits(after.file).items())


def _binding_limits(plan: Plan) -> dict[str, float]:
    """By strip, the limit of its supply. It is infinite where even full white fits."""
    limits = {supply.name: supply.limit_ma for supply in plan.supplies if supply.name in plan.overloadable_supplies}
    return {output.name: limits.get(output.supply or "", math.inf) for output in plan.outputs}
