"""The keys of one strip or layout after an update: the show's, over those that its owner has set.

A table's mark lists the optional keys that the show has set. Only those go when the show no longer has them.
None stands for a key to remove.
"""

from collections.abc import Sequence

from ..plan import PlannedStrip
from ..refitting import with_skips_moved
from ..schema import Arrangement, Imported
from .earlier import OPTIONAL_KEYS, SHAPE_KEYS
from .ports import Run
from .setup import ControllerSetup
from .show_tables import Keys

#: What shows say when they know no better.
_ANY_CHIP = "ws2811"
_CHIP_KEYS = {"chip", "order", "white_from_rgb", "gain", "pwm_hz", "update_at_once", "pwm_sync"}


class Merger:
    def __init__(self, setup: ControllerSetup) -> None:
        self._setup = setup

    def strip(self, run: Run, keys: Keys, old: PlannedStrip | None, neighbours: Sequence[PlannedStrip]) -> Keys:
        """`keys` are the show's, and `neighbours` the strips that the file has on the same wire."""
        keys, inherited = dict(keys), Keys()
        like = old or next(iter(neighbours), None)
        if like is not None and self._owner_knows_chip(run, keys, like):
            keys = _without_chip(keys, like)
            if "chip" in _shows_keys(like):  # as an earlier import has named it, which knew more
                keys = like.table.model_dump(include=_CHIP_KEYS & _shows_keys(like)) | keys
            if old is None:
                inherited = like.table.model_dump(include=_CHIP_KEYS - _shows_keys(like), exclude_unset=True)
        if old is not None and old.table.fixed_id is not None:
            keys |= _room_for_fixed_id(old, keys)
        marked = [key for key in OPTIONAL_KEYS if key in keys]
        if not keys.get("chip", _ANY_CHIP).startswith(_ANY_CHIP):
            marked.insert(0, "chip")
        if old is not None:
            keys, marked = self._over(old.table, old.table.imported, keys, marked)
            keys |= _room_for_own_keys(old, _shows_keys(old), keys)
        return inherited | keys | {"imported": {"name": run.name, "port": run.show_port, "keys": marked or None}}

    def layout(self, name: str, keys: Keys, old: Arrangement | None, mark: Imported | None) -> Keys:
        """`name` is the show's."""
        marked = [key for key in SHAPE_KEYS if key in keys]
        if old is not None:
            keys, marked = self._over(old, mark, keys, marked)
        return keys | {"imported": {"name": name, "keys": marked or None}}

    def _owner_knows_chip(self, run: Run, keys: Keys, like: PlannedStrip) -> bool:
        """A show that names no real chip leaves that to the owner."""
        is_vague = keys["chip"].startswith(_ANY_CHIP) and not (self._setup.names_chips and "chip" in _shows_keys(like))
        return is_vague and like.area.columns == run.string.columns

    def _over(self, old: Arrangement, mark: Imported | None, keys: Keys, marked: list[str]) -> tuple[Keys, list[str]]:
        """A shape stays where the show has none, or where its owner has given another."""
        before = mark.keys if mark else []
        is_the_shows = "points" in before and str(old.points).endswith(".json")  # scans are CSV or XML
        has_own_shape = old.matrix or old.ledmap or (old.points and not is_the_shows)
        if has_own_shape or not self._setup.is_whole_layout:
            marked = [key for key in marked if key not in SHAPE_KEYS] + [key for key in before if key in SHAPE_KEYS]
            keys = {key: value for key, value in keys.items() if key not in SHAPE_KEYS}
        dropped = {key: None for key in before if key not in marked and key != "chip"}
        return dropped | keys, marked


def _shows_keys(output: PlannedStrip) -> set[str]:
    return set(output.table.imported.keys if output.table.imported else ())


def _without_chip(keys: Keys, like: PlannedStrip) -> Keys:
    """The show's order stays if it suits the owner's chip."""
    unwanted = ["chip"] if len(keys.get("order", "")) == len(like.chip.order) else ["chip", "order"]
    return {key: value for key, value in keys.items() if key not in unwanted}


def _room_for_own_keys(old: PlannedStrip, shows_before: set[str], keys: Keys) -> Keys:
    """Groups and dark LEDs that its owner has set take more LEDs than the show counts."""
    table, leds, shows = old.table, keys["leds"], shows_before | keys.keys()
    if "group" not in shows:
        leds *= table.group
    if "skip" in shows or not table.skip:
        return {"leds": leds}
    leds += sum(last - first + 1 for first, last in table.skip)
    return (
        {"leds": leds} if leds == table.leds else {"leds": leds, "skip": with_skips_moved(table.skip, table.leds, leds)}
    )


def _room_for_fixed_id(old: PlannedStrip, keys: Keys) -> Keys:
    """The ID says how many LEDs there really are. Those that a shorter prop does not use stay dark."""
    leds, real = keys["leds"], len(old.table.fixed_id or "")
    has_own_keys = {"skip", "group"} & old.table.model_fields_set - _shows_keys(old)
    return {} if leds >= real or has_own_keys else {"leds": real, "skip": [*keys.get("skip", []), [leds, real - 1]]}
