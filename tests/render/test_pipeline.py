"""Colour, dithering, interpolation and power, from the canvas to the wire bytes."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from icepixel.driver.levels import LevelPicture
from tests.support.rendering import Renderer
from tests.support.rigs import GEN2, MS, gen2, plain
from tests.support.sites import load_site, plan_of, wait_until

RGBW, WHITE = "ys-ic5050rgbw-bwc", "xl-5050uwc-ws2812b"
FAST, SLOW = 2_100_000, 29_750_000  # frames of 64 and of 1,024 pixels, in ns
RAMP = np.arange(256, dtype=np.uint8).repeat(3)


def renderer_of(folder, strips, canvas=None, **tables):
    renderer = Renderer(plan_of(folder, strips, **tables))
    if canvas is not None:
        renderer.push(np.resize(np.array(canvas, np.uint8), renderer.plan.channels), 0)
    return renderer


def render(renderer, now_ns=0, frame_ns=FAST):
    """Until nothing is held back, with every frame latched."""
    while True:
        number, pictures = renderer.render(now_ns, frame_ns)
        renderer.confirm(np.full(len(pictures), number))
        if not renderer.budget.is_held_back:
            return pictures


def frame(renderer, now_ns=0, frame_ns=FAST):
    return np.frombuffer(b"".join(render(renderer, now_ns, frame_ns)), np.uint8).astype(int)


def rgb(leds=256, **keys):
    return plain(0, leds, "ws2811", **keys)  # its wire order is RGB


def test_with_nothing_set_bytes_pass_unchanged(tmp_path):
    renderer = renderer_of(tmp_path, [rgb()], RAMP)
    assert frame(renderer).tolist() == frame(renderer).tolist() == RAMP.tolist()


def test_gamma_white_point_and_brightness(tmp_path):
    colour = {"gamma": 2.2, "white_point": [1, 0.9, 0.5], "brightness": 0.8}
    exact = 255 * 0.8 * (RAMP.reshape(-1, 3) / 255 * [1, 0.9, 0.5]) ** 2.2
    assert np.abs(frame(renderer_of(tmp_path, [rgb()], RAMP, colour=colour)) - exact.ravel()).max() <= 0.502


def test_white_is_extracted_for_rgbw_and_mixed_for_white_only(tmp_path):
    strips = [plain(0, 2, RGBW, white_from_rgb=True), plain(1, 4, WHITE, white_from_rgb=True)]
    canvas = [200, 120, 50, 255, 255, 255, *(255 * np.eye(3)).ravel(), 90, 90, 90]
    out = frame(renderer_of(tmp_path, strips, canvas))
    assert out[:8].tolist() == [70, 150, 0, 50, 0, 0, 0, 255]
    assert out[8:].tolist() == np.repeat([54, 182, 18, 90], 3).tolist()  # Rec. 709: 0.2126, 0.7152, 0.0722


def test_boards_that_dither_get_all_16_bits(tmp_path):
    (picture,) = render(renderer_of(tmp_path, [rgb()], RAMP, colour={"gamma": 2.5, "dither": True}))
    assert np.abs(np.frombuffer(picture, "<u2") / 256 - 255 * (RAMP / 255) ** 2.5).max() <= 1 / 512


@pytest.mark.parametrize(("frame_ns", "period"), [(SLOW, 1), (19 * MS, 2), (9 * MS, 4), (FAST, 16)])
def test_no_dither_pattern_repeats_more_slowly_than_25_hz(tmp_path, frame_ns, period):
    renderer = renderer_of(tmp_path, [rgb()], RAMP, colour={"brightness": 0.3, "dither": True})
    assert 2 ** renderer.pipeline.dither_bits(frame_ns) == period and period * frame_ns <= 40 * MS
    assert isinstance(render(renderer, 0, frame_ns)[0], LevelPicture) == (period > 1)


def test_interpolation_takes_as_long_as_the_picture_took_to_come(tmp_path):
    renderer = renderer_of(tmp_path, [rgb(1)], [0, 200, 7], colour={"interpolate": True})
    assert frame(renderer).tolist() == [0, 200, 7]
    renderer.push(np.array([100, 0, 7], np.uint8), 100 * MS)
    steps = [(*frame(renderer, now * MS, 25 * MS), renderer.pipeline.is_blending) for now in (100, 125, 150, 175)]
    assert steps == [(25, 150, 7, True), (50, 100, 7, True), (75, 50, 7, True), (100, 0, 7, False)]


@pytest.mark.slow
def test_interpolation_runs_by_itself_and_ends_on_the_picture(tmp_path):
    with load_site(tmp_path, [gen2(0, 64)], "sim", colour={"interpolate": True}) as site:
        latches = (rig := site.boards["a"].rig).strips[0].record()
        site.show()
        site.flush()
        site.boards["a"].virtual.wait(40 * MS)
        site["s0"].fill(0xC8C8C8)
        site.show()
        wait_until(lambda: rig.strips[0].shown[0, 0] == 200)
    values = [int(latch.pixels[0, 0]) for latch in latches]
    assert values == sorted(values) and len(set(values)) > 10


# From the datasheets: mA of each wire byte at 255, and idle.
CURRENTS = {GEN2: ([15.5] * 3, 0.5), RGBW: ([8, 8, 8, 16.5], 0.29), WHITE: ([12] * 3, 0.5)}


def current_ma(strip, picture, on_y_cable):
    channels, idle = CURRENTS[strip["chip"]]
    red, green, blue = strip.get("gain", [31] * 3) if on_y_cable else [31] * 3
    shares = [(15.5 + gain / 2) / 31 for gain in (green, red, blue)] if strip["chip"] == GEN2 else 1
    # At worst, dithering rounds every level up at once.
    is_levels = isinstance(picture, LevelPicture)
    steps = np.ceil(np.frombuffer(picture, "<u2") / 256) if is_levels else np.frombuffer(picture, np.uint8)
    return strip["leds"] * idle + (steps.reshape(strip["leds"], -1) / 255 * channels * shares).sum()


@st.composite
def powered_sites(draw):
    strips = []
    for board, port in draw(st.lists(st.tuples(st.sampled_from("ab"), st.integers(0, 2)), min_size=1, unique=True)):
        chip = draw(st.sampled_from(list(CURRENTS)))
        for _ in range(draw(st.integers(1, 2)) if chip == GEN2 else 1):
            strip = plain(port, draw(st.integers(1, 30)), chip, board=board, supply=draw(st.sampled_from("xy")))
            if chip == GEN2:
                strip |= {"fixed_id": "1", "gain": draw(st.lists(st.integers(0, 31), min_size=3, max_size=3))}
            else:
                strip["white_from_rgb"] = draw(st.booleans())
            strips.append(strip)
    limits = {
        name: sum(s["leds"] * CURRENTS[s["chip"]][1] for s in strips if s["supply"] == name)
        + draw(st.floats(0.01, 2500))
        for name in "xy"
    }
    colour = {
        "gamma": draw(st.sampled_from([1, 2.2])),
        "dither": draw(st.booleans()),
        "interpolate": draw(st.booleans()),
    }
    return strips, limits, colour


@pytest.mark.slow
@settings(max_examples=150)
@given(powered_sites(), st.integers(0, 2**32))
def test_no_supply_is_ever_overdrawn_whichever_strips_latch_first(tmp_path, site, seed):
    strips, limits, colour = site
    supplies = [{"name": name, "limit_ma": limit} for name, limit in limits.items()]
    boards = [{"name": name, "url": "model://"} for name in "ab"]
    renderer = renderer_of(tmp_path, strips, board=boards, supply=supplies, colour=colour)
    shared = [sum((s["board"], s["port"]) == (t["board"], t["port"]) for t in strips) > 1 for s in strips]
    moments = [index if shared[index] else strip["board"] for index, strip in enumerate(strips)]
    random = np.random.default_rng(seed)
    # For each strip, the frames that it may be showing, and their currents. Receipts come late, or not at all.
    possible = [{0: s["leds"] * CURRENTS[s["chip"]][1]} for s in strips]
    for step in range(random.choice([24, 90])):
        if step % 3 == 0:
            canvas = (
                np.full(renderer.plan.channels, 255) if step % 2 else random.integers(0, 256, renderer.plan.channels)
            )
            for area in renderer.plan.areas:
                canvas[area.start : area.stop] //= random.choice([1, 1, 40, 256])
            renderer.push(canvas.astype(np.uint8), step * FAST)
        gets = [s["board"] == "a" or not 9 < step < 15 for s in strips]
        renderer.place([{"gets_frames": each} for each in gets])
        number, pictures = renderer.render(step * FAST, FAST)
        for index in np.flatnonzero(gets):
            possible[index][number] = current_ma(strips[index], pictures[index], shared[index])
        for name, limit in limits.items():
            fed = sorted((i for i, s in enumerate(strips) if s["supply"] == name), key=lambda i: str(moments[i]))
            groups = [list(group) for _, group in itertools.groupby(fed, lambda i: moments[i])]
            worst = sum(max(sum(possible[i][n] for i in group) for n in possible[group[0]]) for group in groups)
            assert worst <= limit + 1e-4
        chance = 0.6 if step < 20 else 0.01
        latched = {m: random.choice(list(possible[moments.index(m)])) * (random.random() < chance) for m in moments}
        renderer.confirm(np.array([latched[moment] for moment in moments]))
        possible = [{n: ma for n, ma in p.items() if n >= latched[m]} for p, m in zip(possible, moments, strict=True)]


def test_the_limit_scales_evenly_keeps_hue_and_uses_what_there_is(tmp_path):
    strips = [gen2(0, 100), gen2(1, 50)]
    renderer = renderer_of(tmp_path, strips, [240, 120, 60], supply=[{"name": "x", "limit_ma": 2000}])
    # 150 × 420 / 255 × 15.5 mA is 3,829 mA, and 1,925 are left beside the idle current.
    assert frame(renderer).reshape(-1, 3).tolist() == [[60, 120, 30]] * 150


def test_a_picture_that_fits_is_left_alone_even_at_the_very_limit(tmp_path):
    renderer = renderer_of(tmp_path, [gen2(0, 10)], [255], supply=[{"name": "x", "limit_ma": 470}])
    assert frame(renderer).tolist() == [255] * 30


def test_the_white_channel_counts_at_its_own_current(tmp_path):
    supply = [{"name": "x", "limit_ma": 100 * (0.29 + 8.3)}]
    for canvas, shown in (([255, 0, 0, 0], [0, 255, 0, 0]), ([0, 0, 0, 255], [0, 0, 0, 128])):
        assert frame(renderer_of(tmp_path, [plain(0, 100, RGBW)], canvas, supply=supply))[:4].tolist() == shown


def test_gain_is_trusted_only_on_a_y_cable(tmp_path):
    supply = [{"name": "x", "limit_ma": 20 * (0.5 + 3 * 7.75)}]
    for second_port, level in ((0, 255), (1, 127)):
        strips = [gen2(port, 10, fixed_id="1", gain=0) for port in (0, second_port)]
        assert set(frame(renderer_of(tmp_path, strips, [255], supply=supply))) == {level}


def test_a_part_that_reports_20_ma_is_counted_higher(tmp_path):
    renderer = renderer_of(tmp_path, [gen2(0, 10)], [255], supply=[{"name": "x", "limit_ma": 470}])
    renderer.place([{"current_ma": 20}])
    assert set(frame(renderer)) <= {152, 153}  # 255 × 12 / 20, rounded down


def test_a_board_that_failed_may_still_show_the_frame_before(tmp_path):
    boards, supply = [{"name": name, "url": "model://"} for name in "ab"], [{"name": "x", "limit_ma": 10 + 465}]
    renderer = renderer_of(tmp_path, [gen2(0, 10, board=name) for name in "ab"], board=boards, supply=supply)
    renderer.push(np.repeat([255, 0], 30).astype(np.uint8), 0)
    render(renderer)
    renderer.push(np.repeat([0, 255], 30).astype(np.uint8), 0)
    renderer.render(0, FAST)  # which is never heard of again
    renderer.place([{"gets_frames": False}, {}])
    assert not any(renderer.render(0, FAST)[1][1])


def test_light_moves_between_boards_of_one_supply_and_arrives(tmp_path):
    strips = [gen2(0, 10, board=name) for name in "ab"]
    with load_site(tmp_path, strips, boards={"a": {}, "b": {}}, supply=[{"name": "x", "limit_ma": 10 + 232.5}]) as site:
        for lit, dark in ("01", "10"):
            site[f"s{lit}"].fill(0xFFFFFF)
            site[f"s{dark}"].fill(0)
            site.show()
            site.flush()
            shown = [set(board.rig.strips[0].shown.ravel()) for board in site.boards.values()]
            assert (shown[int(lit)], shown[int(dark)]) == ({127}, {0})
        (supply,) = site.status().supplies
    assert (supply.draw_ma, supply.scale) == (pytest.approx(10 + 465 * 127 / 255, abs=0.1), pytest.approx(0.5))


OWN_12_VOLTS = {"name": "own", "order": "RGB", "t0h_ns": 300, "t1h_ns": 667, "period_ns": 1267, "reset_us": 300}
OWN_12_VOLTS |= {"channel_ma": 15, "idle_ma": 2.1, "shared_current": True}


@pytest.mark.parametrize("chip", ["ws2815", "own"])
@pytest.mark.parametrize("colour", [[255, 0, 0], [255, 255, 255], [40, 255, 200]])
@pytest.mark.parametrize(("limit_ma", "brightest"), [(630 + 4500, 255), (630 + 2260, 128)])
def test_colours_in_series_draw_by_the_brightest(tmp_path, chip, colour, limit_ma, brightest):
    tables = {"supply": [{"name": "x", "limit_ma": limit_ma}], "chip": [OWN_12_VOLTS]}
    with load_site(tmp_path, [plain(0, 300, chip)], rig={"strip": [plain(0, 300, "ws2811")]}, **tables) as site:
        site["s0"].fill(colour)
        site.show()
    assert site.boards["a"].rig.strips[0].shown.max() == brightest
    assert site.status().supplies[0].draw_ma == pytest.approx(630 + 4500 * brightest / 255, abs=0.11)


@pytest.mark.parametrize(("chip", "warns"), [("ucs2903", True), ("ucs8903", True), ("own", True), ("ws2812b", False)])
def test_a_limit_warns_of_a_chip_that_may_draw_more(tmp_path, chip, warns):
    strips, chips = [plain(0, 5, chip), plain(1, 5, chip)], [OWN_12_VOLTS | {"current_varies": True}]
    warnings = plan_of(tmp_path, strips, chip=chips, supply=[{"name": "x", "limit_ma": 900}]).warnings
    assert [chip in warning and "`channel_ma`" in warning for warning in warnings] == [True] * warns
    assert plan_of(tmp_path, strips, chip=chips).warnings == []
