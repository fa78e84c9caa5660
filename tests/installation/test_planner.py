"""What the strips are sent, with no thread, no board and no sleep."""

import numpy as np

from icepixel.fleet.locator import BoardView
from icepixel.fleet.messages import Inventory, LatchAck
from icepixel.installation.planner import FramePlanner
from icepixel.installation.requests import Request
from icepixel.plan.binding import DetectedStrip
from tests.support.rigs import MS, gen2, plain
from tests.support.sites import plan_of

BOARDS = [{"name": name, "url": name} for name in "ab"]


class Desk:
    """Plays the boards' part. A strip's handle is 100 times its board's place, plus its port."""

    def __init__(self, folder, strips, limit_ma):
        self._folder, self._supply, self.lost = folder, [{"name": "psu", "limit_ma": limit_ma}], set()
        self.plan = plan_of(folder, strips, board=BOARDS, supply=self._supply)
        self.planner = FramePlanner(Request(self.plan, self.plan.colour))

    def edit(self, strips):
        self.plan = plan_of(self._folder, strips, board=BOARDS, supply=self._supply)

    def frame(self, greys, *, latched=()):
        """Returns each strip's grey in the next frame, which then latches on the strips with those handles."""
        canvas = np.repeat(greys, [area.stop - area.start for area in self.plan.areas]).astype(np.uint8)
        self.planner.update(Request(self.plan, self.plan.colour, picture=canvas), self._views(), [], 0)
        self.planner.update(None, self._views(), [], 0)
        number, pictures = self.planner.render(0, MS)
        self.planner.update(None, self._views(), [LatchAck(number, latched)], 0)
        return [picture[0] for picture in pictures]

    def _views(self):
        views = {}
        for place, (key, wiring) in enumerate(self.planner.strip_map.wirings.items()):
            inventory = Inventory(1, wiring, {port: 100 * place + port for port in wiring.plain}, [], [])
            views[key] = BoardView(None, True, True) if wiring.table.name in self.lost else BoardView(inventory)
        return views


def test_light_moves_to_another_board_only_once_it_has_left_and_the_sign_stays(tmp_path):
    # With 17 LEDs a strip, a grey of 1 draws 4 mA. So 250 fit, beside the idle current.
    strips = [plain(0, 17, board="a"), plain(1, 17, board="a"), plain(0, 17, board="b")]
    desk, everywhere = Desk(tmp_path, strips, 51 + 1000.01), [0, 1, 100]
    assert desk.frame([175, 50, 0], latched=everywhere) == [0, 0, 0], "nothing is known at first"
    assert desk.frame([175, 50, 0], latched=everywhere) == [175, 50, 0]
    assert desk.frame([0, 50, 175], latched=[100]) == [0, 50, 25]
    assert desk.frame([0, 50, 175], latched=everywhere) == [0, 50, 25]
    assert desk.frame([0, 50, 175]) == [0, 50, 175]


def test_a_removed_strip_is_driven_and_counted_until_black_has_latched(tmp_path):
    strips = [plain(0, 17, board="a"), plain(0, 17, board="b")]
    desk = Desk(tmp_path, strips, 34 + 1000.01)
    for _ in range(2):
        desk.frame([0, 250], latched=[0, 100])
    desk.edit(strips[:1])

    def ports_of_b():
        return [list(wiring.plain) for wiring in desk.planner.strip_map.wirings.values()][1]

    desk.lost = {"b"}
    assert desk.frame([200], latched=[0]) == [4] and ports_of_b() == [0], "all that is spare is its idle current"
    desk.lost = set()
    assert desk.frame([200], latched=[0, 100]) == [4] and ports_of_b() == []
    assert desk.frame([200]) == [200]


def test_a_missing_strip_gains_no_share_while_its_board_follows_an_edit(tmp_path):
    fixed_id = "101100111000"
    strips = [gen2(0, fixed_id=fixed_id, board="a"), plain(1, board="a"), plain(2, board="a")]
    desk = Desk(tmp_path, strips, 10_000)
    planner, (key, wiring) = desk.planner, next(iter(desk.planner.strip_map.wirings.items()))
    found = DetectedStrip("a", 0, fixed_id, handle=9, leds=12, answering=12, id=1, is_addressed=True, current_ma=12)

    def draw(grey, detected):
        views = {key: BoardView(Inventory(1, wiring, {1: 1, 2: 2}, detected, []))}
        canvas = np.full(desk.plan.channels, grey, np.uint8)
        planner.update(Request(desk.plan, desk.plan.colour, picture=canvas), views, [], 0)
        planner.update(None, views, [LatchAck(planner.render(0, MS)[0], [1, 2, 9] if detected else [1, 2])], 0)
        return planner.outlook.ledger.draws[:, 0].max(initial=0)

    draw(0, [found])
    assert draw(0, [found]) == 0 and draw(255, []) == 0
    desk.edit([*strips[:2], plain(2, 5, board="a"), plain(3, board="a")])
    assert draw(255, []) == 0
