"""A board's decisions, with no thread, no board and no sleep."""

from concurrent.futures import Future

import pytest

from icepixel import LinkError
from icepixel.driver.chips import CHIPS
from icepixel.fleet import pacing
from icepixel.fleet.controller import BoardController, Close, Open, TakeInventory, Upkeep, Wait
from icepixel.fleet.inbox import Task
from icepixel.fleet.locator import BoardView
from icepixel.fleet.messages import BoardAssignment, Frame, Inventory, Readings, Wiring
from icepixel.fleet.states import State
from icepixel.link.punctuality import LinkHealth
from icepixel.plan.schema import BoardTable
from icepixel_gateware.protocol import Sync


def opened(sync=None, **readings):
    controller = BoardController(wiring := Wiring(BoardTable(name="a", sync=sync), {}))
    assert controller.next_action(0) == Open(wiring)
    controller.opened(Readings(Inventory(1, wiring, {}, [], []), frame_steps=60_000, **readings), 0)
    assert isinstance(controller.next_action(0), Wait) and controller.snapshot().wants_frame_at <= 0
    return controller


def frame(number):
    return Frame(BoardAssignment(1, {}, False), number, [], is_new_picture=True)


def test_frames_and_tasks_keep_their_order_and_closing_comes_last():
    controller, items = opened(), [frame(1), Task(print, Future()), frame(2)]
    for item in items:
        controller.post(item, 0)
    controller.stop()
    assert [controller.next_action(0) for _ in items] == items and isinstance(controller.next_action(0), Close)


def test_a_new_wiring_comes_before_the_frames_that_wait():
    controller = opened()
    controller.post(frame(1), 0)
    controller.set_wiring(controller.snapshot().wiring._replace(listens=True))
    assert isinstance(controller.next_action(0), TakeInventory) and controller.state is State.BUSY


@pytest.mark.parametrize(("now", "first", "skipped"), [(0.4, 1, 0), (0.6, 3, 2)])
def test_a_late_board_catches_up_for_half_a_second_and_then_skips(now, first, skipped):
    controller = opened()
    for number in (1, 2, 3):
        controller.post(frame(number), number / 100)
    assert controller.state is State.LAGGING
    assert controller.next_action(now).number == first and controller.snapshot().pictures_skipped == skipped


def test_a_simulated_board_is_never_late():
    controller = opened(is_real_time=False)
    for number in (1, 2, 3):
        controller.post(frame(number), 0)
    assert controller.next_action(60).number == 1 and controller.snapshot().is_in_step


def test_a_board_that_fails_gives_up_its_work_and_is_tried_every_half_second():
    controller, task = opened(), Task(print, Future())
    controller.post(frame(1), 1)
    controller.post(task, 1)
    controller.failed(LinkError("unplugged"), 1)
    assert (controller.state, controller.snapshot().problem, task.future.result(0)) == (State.OUT, "unplugged", None)
    assert controller.next_action(1.4) == Wait(1.5) and isinstance(controller.next_action(1.5), Open)


def test_a_board_that_hung_is_opened_afresh_even_if_its_transfer_ends_well():
    controller = opened()
    controller.link_is(LinkHealth.HUNG, 2)
    controller.post(frame(1), 2)
    assert controller.state is State.HUNG and "does not answer" in controller.snapshot().problem
    controller.link_is(LinkHealth.PUNCTUAL, 3)
    assert isinstance(controller.next_action(3), Open) and controller.state is State.OUT


@pytest.mark.parametrize(("readings", "seconds"), [({"is_polled": True}, 0.04), ({}, 0.125)])
def test_upkeep_comes_when_no_frame_does(readings, seconds):
    controller = opened(**readings)
    assert controller.next_action(0.01) == Wait(seconds) and isinstance(controller.next_action(seconds), Upkeep)


def test_the_others_wait_for_a_late_board_for_one_frame_and_not_at_all_once_it_lags():
    ready, late = opened(), opened()
    late.post(frame(1), 0)
    turn = pacing.Turn(0.03, 0)
    assert turn.due([ready.snapshot(), late.snapshot()], 0) == 0.03
    late.link_is(LinkHealth.LATE, 0.03)
    assert pacing.Turn(0.03, 1).due([ready.snapshot(), late.snapshot()], 1) <= 1


def test_a_board_wants_its_next_frame_just_before_its_queue_runs_empty():
    controller = opened()
    controller.post(first := frame(1)._replace(steps=200_000, lead_ns=10_000_000), 1)
    assert controller.next_action(1) == first
    controller.report(controller.snapshot().readings._replace(backlog_ns=100_000_000), 1)
    controller.next_action(1)
    assert controller.snapshot().wants_frame_at == pytest.approx(1.09)
    controller.post(frame(2), 1.01)
    assert controller.next_action(1.01).until == pytest.approx(1.09) and controller.next_action(1.091).number == 2


def test_sync_roles_follow_from_the_boards_states():
    leader, follower = opened("leader", gateware_version=2), opened("follower", gateware_version=2)
    boards = {"a": leader.snapshot(), "b": follower.snapshot()}
    roles = {key: each.role for key, each in pacing.rendezvous(boards).items()}
    assert roles == pacing.repeat_roles(boards) == {"a": Sync.LEAD, "b": Sync.FOLLOW}
    assert pacing.repeat_roles(boards | {"b": opened("follower", gateware_version=1).snapshot()}) == {}
    leader.link_is(LinkHealth.HUNG, 1)
    assert pacing.repeat_roles(boards | {"a": leader.snapshot()}) == pacing.rendezvous({"b": boards["b"]}) == {}


@pytest.mark.parametrize(("chip", "is_news"), [("ws2812b", False), ("tm1814", True)])
def test_a_stall_is_news_to_the_planner_only_if_a_chip_may_starve(chip, is_news):
    controller = opened()
    controller.set_wiring(Wiring(BoardTable(name="a"), {0: (CHIPS[chip], 8)}))
    before = BoardView.of(controller.snapshot())
    controller.link_is(LinkHealth.STALLED, 0)
    assert (BoardView.of(controller.snapshot()) != before) == is_news
