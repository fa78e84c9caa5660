"""Playlists and the schedule, stepped in a time that the test moves, and then on the virtual LEDs."""

import os
import tracemalloc
from datetime import UTC, datetime
from itertools import pairwise

import pytest
from PIL import Image

from icepixel.show.source import OnAir
from icepixel.show.standalone.clock import Clock
from icepixel.show.standalone.library import Library
from icepixel.show.standalone.player import Player
from icepixel.show.switcher import Switcher
from tests.support.rigs import plain
from tests.support.senders import ddp
from tests.support.sequences import fseq, numbered
from tests.support.serving import ANY_PORT, serving
from tests.support.sites import plan_of, wait_until

SIX_PM = datetime(2027, 1, 8, 18, tzinfo=UTC).timestamp()
EVENING = {"show": "evening", "from": "18:00", "to": "23:00"}


def put(folder, **files):
    (folder / "sequences").mkdir(parents=True, exist_ok=True)
    for name, data in files.items():
        (folder / "sequences" / f"{name}.fseq").write_bytes(data)


def grey(level, seconds=1):
    return fseq("zstd", [bytes([level] * 3)] * (4 * seconds), per_block=999, step_ms=250)


class Host:
    """Its monotonic time is the seconds since six."""

    def __init__(self, folder, items, schedule=(EVENING,), *, is_right=True, start_channel=1, **playlist):
        playlists = [{"name": "evening", "items": items, **playlist}]
        tables = {"player": {"timezone": "UTC"}, "playlist": playlists, "schedule": list(schedule)}
        self.plan = plan_of(folder, [plain(0, 1)], start_channel=start_channel, **tables)
        self.lead, self.is_right = SIX_PM, is_right
        self.restart(0)

    def restart(self, now):
        self.library, self.switcher = Library(self.plan), Switcher()
        self.player = Player(self.plan, self.library, Clock(lambda: self.lead, lambda: self.is_right), now)

    def shows(self, now):
        for _ in range(2):
            step = self.player.step(now, OnAir(self.plan, self.switcher.winner, self.switcher.picture))
            self.switcher.take({"player": step}, now, 2.5)
        return self.switcher.picture.canvas.tolist()

    def levels(self, *times):
        return [self.shows(now)[2] for now in times]


def test_items_follow_each_other_from_the_windows_start_and_it_is_dark_outside(tmp_path):
    put(tmp_path, a=numbered(40, tag=1), b=numbered(20, tag=2))
    host = Host(tmp_path, ["a.fseq", {"file": "b.fseq", "seconds": 1.25}, {"file": "a.fseq", "seconds": 0.25}])
    times = [-0.01, 0.01, 0.99, 1.01, 1.61, 2.24, 2.26, 2.51, 4 * 3600 + 0.11, 5 * 3600 + 0.01]
    wanted = [(0, 0), (0, 1), (39, 1), (0, 2), (4, 2), (9, 2), (0, 1), (0, 1), (4, 1), (0, 0)]
    assert [tuple(host.shows(now)[1:]) for now in times] == wanted


def test_a_fade_blends_into_each_item_and_changes_no_time(tmp_path):
    put(tmp_path, a=grey(200, 4), b=grey(100, 4))
    host = Host(tmp_path, ["a.fseq", "b.fseq"], [EVENING | {"brightness": 0.5}], fade_s=2)
    assert host.levels(0, 1, 3, 4, 5, 6, 9, 11) == [0, 50, 100, 100, 75, 50, 75, 100]


@pytest.mark.parametrize("damage", [os.unlink, lambda path: path.write_bytes(b"junk")])
def test_an_item_that_is_lost_keeps_its_time_also_after_a_restart(tmp_path, damage):
    put(tmp_path, a=grey(1, 3), b=grey(2, 1))
    host = Host(tmp_path, ["a.fseq", "b.fseq"])
    damage(tmp_path / "sequences" / "a.fseq")
    host.restart(400)
    assert host.levels(400.1, 402.9, 403.1, 404.1) == [0, 0, 2, 0] and "a.fseq" in host.player.hints.sentences[0]
    put(tmp_path, a=grey(5, 3))
    host.library.scan(host.plan)
    assert host.levels(404.2) == [5] and host.player.hints.sentences == []


def test_damage_in_the_middle_of_a_file_is_reported_and_the_next_item_plays(tmp_path):
    put(tmp_path, a=numbered(200, kind="zstd")[:-30] + bytes(30), b=grey(2))
    host = Host(tmp_path, ["a.fseq", "b.fseq"])
    assert host.levels(0.1, 4.99, 5.1) == [255, 0, 2] and "corrupt" in host.player.hints.sentences[0]


def test_a_shuffle_plays_each_once_a_lap_and_none_twice_in_a_row(tmp_path):
    put(tmp_path, **{f"f{n}": grey(n) for n in range(1, 5)})
    played = Host(tmp_path, [f"f{n}.fseq" for n in range(1, 5)], shuffle=True).levels(*(n + 0.5 for n in range(120)))
    laps = {tuple(played[at : at + 4]) for at in range(0, 120, 4)}
    assert len(laps) > 5 and {frozenset(lap) for lap in laps} == {frozenset([1, 2, 3, 4])}
    assert all(a != b for a, b in pairwise(played))


@pytest.mark.slow
def test_three_hosts_stay_in_step_through_a_restart_and_a_step_of_the_clock(tmp_path):
    hosts = []
    for share in range(3):
        put(
            folder := tmp_path / str(share), **{f"f{n}": numbered(100 + 40 * n, 3 * share, tag=n + 1) for n in range(5)}
        )
        hosts.append(Host(folder, [f"f{n}.fseq" for n in range(5)], start_channel=3 * share + 1, shuffle=True))
    for tick in range(6000):
        now = 100.003 + tick / 100
        if tick == 2000:
            hosts[1].restart(now)
        if tick == 3000:
            hosts[2].lead += 0.3
        assert len({tuple(host.shows(now)) for host in hosts}) == 1


@pytest.mark.parametrize(
    ("was_right", "step_s", "takes_s"), [(False, 0.3, 3), (False, -0.3, 3), (True, 3600, 0), (True, 0.3, 303)]
)
def test_a_small_step_of_the_clock_is_worked_off_and_a_large_one_jumped(was_right, step_s, takes_s):
    system = {"lead": SIX_PM, "is_right": was_right}
    clock = Clock(lambda: system["lead"], lambda: system["is_right"])
    clock.read(0)
    system |= {"lead": SIX_PM + step_s, "is_right": True}
    errors = [clock.read(n / 10).time - (n / 10 + SIX_PM + step_s) for n in range(1, 3100)]
    assert sum(abs(error) > 1e-3 for error in errors) / 10 == pytest.approx(takes_s, abs=0.2)
    assert max(abs(b - a) for a, b in pairwise(errors)) < 0.0101


def test_a_clock_that_was_never_set_is_waited_for_and_then_the_first_everyday_entry_plays(tmp_path):
    put(tmp_path, a=grey(9), b=grey(1))
    host = Host(tmp_path, ["a.fseq"], [{"show": "b.fseq", "dates": ["12-31"]}, EVENING], is_right=False)
    host.lead = 0
    assert host.levels(1, 119, 121, 40_000) == [0, 0, 9, 9] and "day and night" in host.player.hints.sentences[0]
    host.lead, host.is_right = SIX_PM, True
    assert host.levels(40_001) == [0] and host.player.hints.sentences == []


def test_a_request_wins_until_the_next_window_starts(tmp_path):
    put(tmp_path, a=grey(1), b=grey(2))
    host = Host(tmp_path, ["a.fseq"])
    host.player.request("b.fseq", 10)
    assert host.levels(11, 6 * 3600, 24 * 3600 - 1, 24 * 3600 + 1, 30 * 3600) == [2, 2, 2, 1, 0]


@pytest.mark.slow
def test_memory_is_flat_over_a_thousand_items_and_nothing_is_written(tmp_path):
    def files():
        return {path: path.stat().st_mtime_ns for path in tmp_path.rglob("*")}

    put(tmp_path, **{f"f{n}": grey(n % 250) for n in range(1000)})
    host = Host(tmp_path, [f"f{n}.fseq" for n in range(1000)], fade_s=0.2)
    before, used = files(), []
    host.levels(*(n + 0.1 for n in range(1000)))  # fills the interpreter's own pools
    tracemalloc.start()
    for n in range(1000):
        assert host.levels(1000.1 + n, 1000.5 + n)[1] == n % 250
        if n % 100 == 99:
            host.library.scan(host.plan)
            used.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert max(used) - used[0] < 20_000 and files() == before


def test_who_wins_on_the_leds(tmp_path):
    put(tmp_path, a=grey(1), b=grey(2))
    inputs = {"ddp": ANY_PORT, "wled": ANY_PORT, "timeout_s": 0.3, "when_idle": "fade"}
    with serving(tmp_path, [plain(0, 1)], input=inputs, schedule=[{"show": "a.fseq"}]) as served:
        for path, body, level in (
            ("/json/state", {"on": False}, 1),
            ("/json/state", {"on": True, "seg": {"col": [[3, 3, 3]]}}, 3),
            ("/api/play", {"show": "b.fseq"}, 2),
            ("/json/state", {"on": False}, 1),
            ("/api/play", {"show": "b.fseq"}, 2),
        ):
            assert served.request(path, body)[0] == 200
            served.wait_for_leds([level] * 3)
        wait_until(lambda: served.send("ddp", ddp(0, b"ddp")) or served.request("/api/canvas")[1] == b"ddp")
        served.wait_for_leds([2] * 3)
        assert served.request("/api/play", {"show": None})[1]["player"]["reason"] == "schedule"
        served.wait_for_leds([1] * 3)
        assert "Did you mean 'b.fseq'" in served.request("/api/play", {"show": "b.fsq"})[1]["error"]


@pytest.mark.slow
def test_files_and_playlists_are_presets_and_the_remotes_uploads_are_shows(tmp_path):
    (tmp_path / "shows").mkdir()
    Image.new("RGB", (1, 1), (4, 4, 4)).save(tmp_path / "shows" / "still.png")
    tables = {"player": {"folder": "shows"}, "playlist": [{"name": "v1.2", "items": ["song.fseq"]}]}
    with serving(tmp_path, [plain(0, 1)], input={"wled": ANY_PORT, "fpp": ANY_PORT}, **tables) as served:
        served.request("/fpp?path=uploadFile&filename=song.fseq", grey(6, 2))
        wait_until(lambda: len(served.request("/presets.json")[1]) == 4)
        numbers = {each.get("n"): int(number) for number, each in served.request("/presets.json")[1].items()}
        for name, level in (("v1.2", 6), ("still", 4), ("song", 6)):
            served.request("/json/state", {"ps": numbers[name]})
            served.wait_for_leds([level] * 3)
        shows = served.request("/api/shows")[1]
    assert [(each["name"], each["seconds"]) for each in (*shows["files"], *shows["playlists"])] == [
        ("song.fseq", 2),
        ("still.png", None),
        ("v1.2", 2),
    ]


def test_the_schedule_follows_a_playlists_name_and_its_entries_can_be_raised(tmp_path):
    tables = {"playlist": [{"name": "a", "items": ["a.fseq"]}], "schedule": [{"show": "b.fseq"}, {"show": "a"}]}
    with serving(tmp_path, [plain(0, 1)], **tables) as served:
        served.request("/api/table", {"table": "playlist", "name": "a", "keys": {"name": "evening"}})
        served.request("/api/raise-entry", {"entry": 2})
        assert served.request("/api/file")[1]["tables"]["schedule"] == [{"show": "evening"}, {"show": "b.fseq"}]
        refusal = served.request("/api/table", {"table": "playlist", "name": "evening", "keys": None})[1]
        assert "is in the schedule" in refusal["error"]


def test_a_playlist_plays_on_under_a_new_name_and_ends_when_it_is_removed(tmp_path):
    put(tmp_path, a=grey(1), b=grey(2))
    tables = {"playlist": [{"name": "p", "items": ["b.fseq"]}], "schedule": [{"show": "a.fseq"}]}
    with serving(tmp_path, [plain(0, 1)], **tables) as served:
        served.request("/api/play", {"show": "p"})
        status = served.request("/api/table", {"table": "playlist", "name": "p", "keys": {"name": "q"}})[1]
        assert (status["player"]["show"], status["player"]["hints"][1:]) == ("q", [])
        served.wait_for_leds([2] * 3)
        served.request("/api/table", {"table": "playlist", "name": "q", "keys": None})
        served.wait_for_leds([1] * 3)


@pytest.mark.slow
def test_so_does_its_preset_which_keeps_its_number_and_names_what_it_lacks(tmp_path):
    put(tmp_path, b=grey(2))
    with serving(
        tmp_path, [plain(0, 1)], input={"wled": ANY_PORT}, playlist=[{"name": "p", "items": ["b.fseq"]}]
    ) as served:
        served.request("/json/state", {"ps": 1})
        served.request("/api/table", {"table": "playlist", "name": "p", "keys": {"name": "q"}})
        wait_until(lambda: served.request("/presets.json")[1]["1"]["n"] == "q")
        assert served.request("/json/state")[1]["ps"] == 1
        served.wait_for_leds([2] * 3)
        served.request("/api/delete-show", {"name": "b.fseq"})
        wait_until(lambda: "'b.fseq' is not in" in str(served.request("/api/status")[1]["inputs"]))


def test_a_segment_that_is_switched_on_ends_play(tmp_path):
    put(tmp_path, b=grey(2))
    with serving(tmp_path, [plain(0, 1)], input={"wled": ANY_PORT}) as served:
        served.request("/api/play", {"show": "b.fseq"})
        served.request("/json/state", {"seg": [{"id": 0, "on": True, "col": [[3, 3, 3]]}]})
        served.wait_for_leds([3] * 3)


def test_the_shows_stay_when_the_remote_whose_folder_they_are_in_goes(tmp_path):
    put(tmp_path / "old", a=grey(1))
    with serving(tmp_path, [plain(0, 1)], input={"fpp": ANY_PORT | {"folder": "old/sequences"}}) as served:
        served.request("/api/input", {"input": "fpp", "keys": None})
        assert [each["name"] for each in served.request("/api/shows")[1]["files"]] == ["a.fseq"]


def test_a_files_problem_goes_when_it_is_mended(tmp_path):
    put(tmp_path, a=grey(1)[:-8] + bytes(8))
    host = Host(tmp_path, ["a.fseq"])
    assert host.levels(0.1) == [0] and host.player.hints.sentences
    put(tmp_path, a=grey(1, 2))
    host.library.scan(host.plan)
    assert host.levels(0.2) == [1] and host.player.hints.sentences == []
