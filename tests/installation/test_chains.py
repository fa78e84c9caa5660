"""Strips as installers have them: chains, channels, groups, and their own brightness."""

import numpy as np
import pytest

import icepixel
from icepixel.installation.engine import Engine
from icepixel.plan.loader import load_plan
from tests.support.cli import run
from tests.support.rigs import GEN2, gen2, plain
from tests.support.sites import load_site, plan_of, wait_until, write_site


def after(name, leds=2, chip="ws2812b", **keys):
    return {"after": name, "chip": chip, "leds": leds, **keys}


def numbered(site):
    """Show pixel n as the grey n + 1."""
    site.canvas[:] = np.arange(len(site.canvas)) // 3 + 1
    site.show()
    site.flush()
    return [seen.shown[:, 0].tolist() for board in site.boards.values() for seen in board.rig.strips]


def test_a_chain_follows_after_and_not_the_file(tmp_path, kind):
    strips = [after("s2"), plain(4, 1), after("s1", 3, order="RGB", reverse=True)]
    with load_site(tmp_path, strips, kind, rig={"strip": [plain(4, 6)]}) as site:
        site["s0"].fill((1, 2, 3))
        site["s1"].fill((4, 5, 6))
        site["s2"][:] = [(7, 0, 0), (8, 0, 0), (9, 0, 0)]
        site.show()
        assert [strip.port for strip in site.status().strips] == [4, 4, 4]
    rig = site.boards["a"].rig
    assert rig.strips[0].shown.tolist() == [[4, 5, 6], [0, 9, 0], [0, 8, 0], [0, 7, 0], [1, 2, 3], [1, 2, 3]]
    assert rig.violations == []


def test_pixels_of_three_and_four_bytes_in_one_chain(tmp_path):
    chips = [{"name": "four", "order": "RGBW", "t0h_ns": 300, "t1h_ns": 667, "period_ns": 1267, "reset_us": 300}]
    strips = [plain(0, 1, "ws2811"), after("s0", 3, "four")]
    with load_site(tmp_path, strips, rig={"strip": [plain(0, 5, "ws2811")]}, chip=chips) as site:
        site.canvas[:] = np.arange(15)
        site.show()
    assert site.boards["a"].rig.strips[0].shown.ravel().tolist() == list(range(15))


def test_channels_may_leave_gaps_and_overlap(tmp_path, capsys):
    strips = [plain(0, 2, channel=7), plain(1, 1), plain(2, 2, channel=1), plain(3, 2, channel=10)]
    with load_site(tmp_path, strips, channels=21) as site:
        assert numbered(site) == [[3, 4], [5], [1, 2], [4, 5]] and len(site.canvas) == 21
    lines = run(capsys, "check", tmp_path / "site.toml").out.splitlines()
    assert [line.split()[0] for line in lines[1:5]] == ["7-12", "13-15", "1-6", "10-15"]


@pytest.mark.parametrize(
    ("keys", "greys"),
    [
        ({"group": 3}, [1, 1, 1, 2, 2, 2, 3, 3]),
        ({"zigzag": 3}, [1, 2, 3, 6, 5, 4, 7, 8]),
        ({"zigzag": 5}, [1, 2, 3, 4, 5, 6, 7, 8]),  # as in FPP, a run that is not complete stays
        ({"group": 2, "zigzag": 4, "reverse": True}, [3, 3, 4, 4, 2, 2, 1, 1]),
        ({"group": 2, "skip": [0, 7]}, [0, 1, 1, 2, 2, 3, 3, 0]),
        ({"group": 2, "matrix": {"width": 2, "height": 2, "serpentine": True}}, [1, 1, 2, 2, 4, 4, 3, 3]),
    ],
)
def test_groups_and_zigzags(tmp_path, keys, greys):
    with load_site(tmp_path, [plain(0, 8, **keys), plain(1, 1)]) as site:
        assert numbered(site) == [greys, [max(greys) + 1]]


def test_a_strips_brightness_multiplies_and_its_gamma_replaces(tmp_path):
    strips = [plain(0, 1), plain(1, 1, brightness=0.5), plain(2, 1, gamma=1)]
    strips += [plain(3, 1, "xl-5050uwc-ws2812b", gamma=3, white_from_rgb=True)]
    with load_site(tmp_path, strips, colour={"gamma": 2, "brightness": 0.8}) as site:
        site.canvas[:] = 153  # 0.6
        site.show()
    shown = [seen.shown[0, 0] for seen in site.boards["a"].rig.strips]
    assert shown == [round(255 * 0.8 * share) for share in (0.36, 0.18, 0.6, 0.216)]


def test_power_follows_groups_brightness_and_chains(tmp_path, stage, capsys):
    strips = [plain(0, 10, group=5, brightness=0.5), after("s0", 10)]
    supply = [{"name": "psu", "limit_ma": 20 + 450}]
    with load_site(tmp_path, strips, rig={"strip": [plain(0, 20)]}, supply=supply) as site:
        site.canvas[:] = 255
        site.show()
    (seen,) = site.boards["a"].rig.strips
    assert seen.shown[:, 0].tolist() == [63] * 10 + [127] * 10 and stage.peak_ma([seen]) <= 470
    assert "0.92 A of 0.47 A" in run(capsys, "check", tmp_path / "site.toml").out


def test_five_hundred_strips_in_chains(tmp_path):
    strips = [plain(n, 1) if n < 10 else after(f"s{n - 10}", 1, brightness=1 - n % 100 / 1e5) for n in range(500)]
    with load_site(tmp_path, strips, rig={"strip": [plain(port, 50) for port in range(10)]}) as site:
        site.canvas[:] = np.arange(1500) // 30
        site.show()
    assert [seen.shown[:, 0].tolist() for seen in site.boards["a"].rig.strips] == [list(range(50))] * 10


@pytest.mark.parametrize(
    ("strips", "complaint"),
    [
        ([plain(0), after("s00")], "there is no strip 's00'. Did you mean 's0'"),
        ([plain(0), after("s0"), after("s0")], "cannot fork"),
        ([after("s1"), after("s0")], "has no start"),
        ([after("s0")], "has no start"),
        ([plain(0), after("s0", port=1)], "port 0. Use the same"),
        ([plain(0), after("s0", chip="sk6812")], "one timing"),
        ([gen2(0, gain=3), after("s0", chip=GEN2)], "format and setup"),
        ([gen2(0, 1, fixed_id="1"), after("s0", chip=GEN2)], "one fixed_id"),
        ([plain(0), plain(0)], "as a chain with `after`"),
        ([plain(0, 20_000), after("s0", 2000)], "65,535 bytes"),
    ],
)
def test_mistakes_in_chains(tmp_path, strips, complaint):
    with pytest.raises(icepixel.Error, match=complaint):
        plan_of(tmp_path, strips)


def test_strips_and_boards_come_and_go_while_it_runs(tmp_path, stage):
    def edit(strips, boards="a"):
        path = write_site(tmp_path, strips, boards={name: {} for name in boards}, rig=rig)
        engine.apply_plan(load_plan(path))
        site = icepixel.Installation(engine)
        wait_until(lambda: all(board.connected for board in site.status().boards))
        site.flush()
        return numbered(site)

    rig = {"strip": [plain(0, 4), plain(1, 2)]}
    engine = Engine.open(write_site(tmp_path, [plain(0, 4)], rig=rig))
    with icepixel.Installation(engine) as site:
        assert numbered(site) == [[1, 2, 3, 4], [0, 0]]
        assert edit([plain(0, 2), plain(1, 2)]) == [[1, 2, 0, 0], [3, 4]]
        assert edit([after("s1", 2), plain(0, 2)]) == [[3, 4, 1, 2], [0, 0]]
        assert edit([plain(1, 2, board="b")], "ab") == [[0] * 4, [0, 0], [0] * 4, [1, 2]]
        assert edit([plain(0, 1)], "b") == [[1, 0, 0, 0], [0, 0]]
    assert [board.rig.violations for board in stage.boards.values()] == [[], []]
