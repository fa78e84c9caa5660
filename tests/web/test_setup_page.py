"""Setting up plain strips in Chromium, and finding one among hundreds."""

import re
import tomllib

import pytest
from playwright.sync_api import expect

from tests.support.browser import go_to, press
from tests.support.rigs import gen2, plain, write_toml
from tests.support.running import running
from tests.support.senders import ddp, sacn
from tests.support.serving import ANY_PORT, serving
from tests.support.sites import all_shown, wait_until


@pytest.fixture
def new_server(tmp_path, monkeypatch):
    """`icepixel serve` without a file, for a board with 12 LEDs on port 2."""
    rig = write_toml(tmp_path / "rig.toml", strip=[plain(2, 12)])
    monkeypatch.setenv("ICEPIXEL_BOARD", f"model://{rig}")
    with running(tmp_path / "site.toml") as served:
        yield served


def test_from_no_file_to_a_lit_chain(page, new_server, tmp_path):
    [leds] = new_server.site.boards["board1"].rig.strips
    page.goto(f"{new_server.url}/#strips")

    press(page, "Add a strip")
    page.get_by_label("Name", exact=True).fill("door")
    page.get_by_role("combobox", name="Port", exact=True).select_option("2")
    page.get_by_label("Chip").select_option("ws2811")  # whose order is not that of these LEDs
    page.get_by_role("spinbutton", name="LEDs", exact=True).fill("4")
    press(page, "Find the order")
    for question, colour in enumerate(["Green", "Red"], 1):
        expect(page.locator("#order")).to_contain_text(f"Question {question} of 2")
        wait_until(lambda c=colour: (leds.shown[:4] > 0).tolist() == [[c == "Red", c == "Green", False]] * 4)
        press(page, colour)
    expect(page.get_by_label("Colour order")).to_have_value("GRB")
    press(page, "Save")
    expect(page.locator("#next")).to_contain_text("protect the power supply")

    press(page, "Add a strip")
    page.get_by_label("Name", exact=True).fill("window")
    page.get_by_role("combobox", name="Port", exact=True).select_option("2")
    expect(page.get_by_label("Place in the chain")).to_have_value('"door"')
    press(page, "Find the length")
    press(page, "+10")
    wait_until(lambda: leds.shown[4:].any(axis=1).all() and not leds.shown.all(axis=1).any())
    for _ in range(7):
        press(page, "−1")
    wait_until(lambda: leds.shown[10].all() and not leds.shown[11].any())
    page.get_by_label("LED that blinks").fill("8")  # with no Enter
    wait_until(lambda: leds.shown.all(axis=1).tolist() == [False] * 11 + [True])
    press(page, "That is the last")
    press(page, "Save")
    expect(page.locator(".strip .channels")).to_have_text(["Channels 1–12", "Channels 13–36"])
    expect(page.locator(".port h3")).to_have_text("Port 2 · chain")

    go_to(page, "Show")
    page.get_by_label("Test pattern").select_option("red")
    new_server.wait_for_leds([48, 0, 0] * 12)
    page.get_by_label("Test pattern").select_option("")
    go_to(page, "Setup")
    press(page, "Add an input")
    press(page, "sACN")
    page.get_by_label("First universe").fill("7")
    press(page, "Save")
    expect(page.locator("#inputs")).to_contain_text("this computer only · universe 7")
    new_server.send("sacn", sacn(7, bytes(range(1, 37))))
    new_server.wait_for_leds(range(1, 37))

    saved = tomllib.loads((tmp_path / "site.toml").read_text(encoding="utf-8"))
    assert saved["strip"] == [
        {"name": "door", "board": "board1", "port": 2, "chip": "ws2811", "leds": 4, "order": "GRB"},
        {"name": "window", "after": "door", "chip": "ws2811", "leds": 8, "order": "GRB"},
    ]
    assert new_server.site.boards["board1"].rig.violations == []


@pytest.mark.parametrize("helper", ["Find the length", "Find the order"])
@pytest.mark.parametrize("how", ["cancelled", "closed", "cut off"])
def test_the_show_comes_back_however_a_helper_is_left(page, tmp_path, helper, how):
    with serving(tmp_path, [plain(0, 1), plain(1, 1)]) as served:
        served.send("ddp", ddp(0, b"abcdef"))
        served.wait_for_leds(b"abcdef")
        tab = page.context.browser.new_page()
        page.goto(served.url)
        tab.goto(f"{served.url}/#strips")
        press(tab, "Edit s0")
        press(tab, helper)
        wait_until(lambda: not all_shown(served.site)[3:].any())
        mixer = served.service.mixer
        trial = wait_until(lambda: mixer.settings.trial)
        if how == "cut off":
            tab.context.set_offline(True)
            mixer.tick(mixer.settings.trial.ends)
        else:
            served.service.file.try_out(trial.request, 600)  # so that it is not the lease that ends it
            tab.keyboard.press("Escape") if how == "cancelled" else tab.goto("about:blank")
        served.wait_for_leds(b"abcdef")


def test_an_open_helper_renews_its_short_lease(page, tmp_path):
    with serving(tmp_path, [plain(0, 1)]) as served:
        page.goto(f"{served.url}/#strips")
        press(page, "Edit s0")
        with page.expect_response("**/api/try") as first:
            press(page, "Find the length")
        with page.expect_response("**/api/try") as second:
            pass
        assert first.value.request.post_data_json == second.value.request.post_data_json
        assert first.value.request.post_data_json["seconds"] == 10
        assert first.value.json()["layout_version"] == second.value.json()["layout_version"]


def test_change_move_and_remove(page, tmp_path):
    with serving(tmp_path, [plain(0, 1), plain(1, 2)]) as served:
        page.goto(f"{served.url}/#strips")
        press(page, "Edit s1")
        page.get_by_text("More", exact=True).click()
        page.get_by_label("Reversed").check()
        press(page, "Earlier")
        expect(page.locator(".strip .channels")).to_have_text(["Channels 7–9", "Channels 1–6"])
        page.get_by_label("Colour order").fill("rgx")
        press(page, "Save")
        expect(page.locator("#editor .error")).to_contain_text(re.compile("Strip 's1', Colour order: .*GRB rearranged"))
        page.get_by_label("Colour order").fill("")
        press(page, "Save")
        expect(page.get_by_role("button", name="Edit s1")).to_be_focused()
        press(page, "Edit s0")
        press(page, "Remove")
        expect(page.get_by_role("link", name="Strips")).to_be_focused()
        expect(page.locator(".strip .name")).to_have_text(["s1"])
        served.send("ddp", ddp(0, b"abcdef"))
        served.wait_for_leds(b"\0\0\0defabc")
        go_to(page, "Setup")
        press(page, "Change DDP")
        press(page, "Remove")
        wait_until(lambda: "ddp" not in (tmp_path / "site.toml").read_text(encoding="utf-8"))


def test_a_mistake_in_the_file_is_shown_until_it_is_mended(page, tmp_path):
    with serving(tmp_path, [plain(0)]) as served:
        page.goto(served.url)
        text = (path := tmp_path / "site.toml").read_text(encoding="utf-8")
        path.write_text(text.replace("ws2812b", "ws2821b"), encoding="utf-8")
        expect(page.locator("#attention")).to_contain_text("Did you mean 'ws2812b'")
        press(page, "Undo the mistake")
        expect(page.locator("#attention")).to_be_hidden()
        assert path.read_text(encoding="utf-8") == text


def test_a_sender_that_does_not_match_is_pointed_out_and_the_key_changed(page, tmp_path):
    with serving(tmp_path, [plain(0, 4)], input={"sacn": ANY_PORT | {"channels": 9}}) as served:
        page.goto(served.url)
        frame = sacn(1, b"abcdef"), sacn(2, b"ghijkl")
        wait_until(lambda: served.send("sacn", *frame) or "set `channels` = 6" in page.inner_text("#attention"))
        go_to(page, "Setup")
        press(page, "Change sACN")
        page.get_by_label("Channels in each").fill("6")
        press(page, "Save")
        expect(page.locator("#attention")).to_be_hidden()
        served.send("sacn", *frame)
        served.wait_for_leds(b"abcdefghijkl")


def test_one_of_five_hundred_strips_is_found(page, tmp_path):
    boards = {f"b{n}": {} for n in range(4)}
    strips = [plain(n // 10 % 15, 10, board=f"b{n // 150}") for n in range(500)]
    strips = [strip | {"after": f"s{n - 1}"} if n % 10 else strip for n, strip in enumerate(strips)]
    strips.append(gen2(14, 40, board="b3", fixed_id="10" * 20, name="lost"))
    with serving(tmp_path, strips, boards=boards, rig={"strip": []}, input={"ddp": ANY_PORT}) as served:
        page.goto(served.url)
        expect(page.locator("#attention li")).to_have_count(1)
        expect(page.locator(".strip")).to_have_count(0)
        assert page.evaluate("document.documentElement.scrollHeight") < 1500
        assert page.locator("#attention").bounding_box()["y"] < page.locator("#controls").bounding_box()["y"]
        press(page, "Find lost")
        expect(page.locator(".selected .fixed-id")).to_have_text("10101010…1010")

        for query, names in (("S43", ["s43", *(f"s{n}" for n in range(430, 440))]), ("channel 3001", ["s100"])):
            page.get_by_label("Search").fill(query)
            expect(page.locator(".strip .name")).to_have_text(names)

        # Zooming keeps the middle, where the 251st of 501 rows is.
        for _ in range(5):
            press(page, "Zoom in")
        page.locator("#window").evaluate("view => view.scrollTo({left: 0})")
        page.locator("#picture").click(position={"x": 20, "y": page.locator("#picture").bounding_box()["height"] / 2})
        expect(page.locator(".selected")).to_contain_text(re.compile(r"s250.*Channels 7501–7530", re.S))
        expect(page.locator(".selected")).to_be_in_viewport()
