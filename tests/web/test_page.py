"""The commissioning page, in headless Chromium."""

import re
import socket
import subprocess
import sys
import tomllib

import pytest
from playwright.sync_api import expect

from tests.support.rigs import gen2, plain
from tests.support.senders import ddp, ddp_frame, sacn
from tests.support.serving import ANY_PORT, serving
from tests.support.sites import wait_until


def wait_for_colour(page, x, y, colour):
    """`x` and `y` are fractions of the picture."""
    read = """([x, y]) => {
        const canvas = document.getElementById("picture");
        return [...canvas.getContext("2d").getImageData(x * canvas.width, y * canvas.height, 1, 1).data];
    }"""
    wait_until(lambda: [value > 128 for value in page.evaluate(read, [x, y])[:3]] == colour)


def press_on(page, label, key="Enter"):
    for _ in range(40):
        page.keyboard.press("Tab")
        focused = page.evaluate("document.activeElement.ariaLabel || document.activeElement.textContent")
        if focused.startswith(label):
            return page.keyboard.press(key)
    raise AssertionError(f"the keyboard never reaches {label}")


def test_scan_blink_and_name_a_strip_by_keyboard_alone(page, tmp_path):
    with serving(tmp_path, [plain(1)], rig={"strip": [gen2(3, 5, fixed_id="10110"), plain(1)]}) as served:
        page.goto(f"{served.url}/#strips")
        expect(page.locator(".strip")).to_have_count(1)
        press_on(page, "Scan for strips")
        expect(page.locator(".unnamed")).to_contain_text("10110")
        press_on(page, "Blink Unnamed strip, port 3", "Space")
        wait_until(lambda: served.site.boards["a"].rig.strips[0].shown.all())
        press_on(page, "Name Unnamed strip")
        page.keyboard.type("s0\n")
        expect(page.locator("#editor .error")).to_contain_text("is taken")
        page.keyboard.press("Control+A")
        page.keyboard.type("Vordach über der Tür")
        page.keyboard.press("Tab")
        page.keyboard.type("7\n")
        expect(page.locator(".strip .name")).to_have_text(["s0", "Vordach über der Tür"])
        expect(page.locator("#editor")).to_be_hidden()
        assert page.evaluate("document.activeElement.ariaLabel") == "Edit Vordach über der Tür"
    saved = tomllib.loads((tmp_path / "site.toml").read_text(encoding="utf-8"))["strip"][1]
    assert (saved["name"], saved["fixed_id"], saved["gain"]) == ("Vordach über der Tür", "10110", [7, 31, 31])


def test_a_ddp_frame_appears_where_the_installation_has_it(page, tmp_path):
    with serving(tmp_path, [plain(0, 4, matrix={"width": 2, "height": 2, "serpentine": True})]) as served:
        page.goto(served.url)
        served.send("ddp", ddp(0, bytes.fromhex("ff0000 00ff00 0000ff 000000")))
        for x, y, colour in ((0.25, 0.25, [1, 0, 0]), (0.75, 0.25, [0, 1, 0]), (0.25, 0.75, [0, 0, 1])):
            wait_for_colour(page, x, y, colour)
        wait_until(lambda: served.send("ddp", ddp(9, b"\xff" * 3)) or "DDP from 127" in page.inner_text("#summary"))
        page.get_by_role("button", name="Blackout").click()
        wait_for_colour(page, 0.25, 0.25, [0, 0, 0])


def test_whites_count_in_the_picture(page, tmp_path):
    with serving(tmp_path, [plain(0, 2, "ws2805")]) as served:
        page.goto(served.url)
        served.send("ddp", ddp(0, bytes.fromhex("00000000ff 00ff000000")))
        wait_for_colour(page, 0.25, 0.5, [1, 1, 1])
        wait_for_colour(page, 0.75, 0.5, [0, 1, 0])


def test_122880_pixels_are_drawn(page, tmp_path):
    strips = [gen2(port, 1024, board=f"b{board}") for board in range(8) for port in range(15)]
    with serving(tmp_path, strips, boards={f"b{board}": {} for board in range(8)}) as served:
        page.goto(served.url)
        served.send("ddp", *ddp_frame(b"\0\xff\0" * 1024, offset=119 * 3072))
        wait_for_colour(page, 0.5, 0.999, [0, 1, 0])
        wait_for_colour(page, 0.5, 0.5, [0, 0, 0])


def test_a_break_is_marked_at_its_led(page, tmp_path):
    with serving(tmp_path, [gen2(0, 10, fixed_id="1" * 10, name="roof", reverse=True)]) as served:
        page.goto(f"{served.url}/#strips")
        served.site.boards["a"].rig.strips[0].dead_after = 7
        page.get_by_role("button", name="Count LEDs").click()
        expect(page.locator(".strip")).to_contain_text("7 of 10 LEDs answer. Check LED 8.")
        mark = page.get_by_role("img", name="roof: 7 of 10 LEDs answer").bounding_box()
        picture = page.locator("#picture").bounding_box()
    # Reversed, so the eighth LED is the third pixel.
    assert (mark["x"] + mark["width"] / 2 - picture["x"]) / picture["width"] == pytest.approx(0.25, abs=0.01)


def test_names_full_of_markup_stay_text(page, tmp_path):
    markup = "<img src=x onerror=\"document.title='owned'\"><b>&amp;"
    tables = {"supply": [{"name": markup, "limit_ma": 100}], "input": {"sacn": ANY_PORT, "timeout_s": 600}}
    with serving(tmp_path, [plain(0, name=markup)], **tables) as served:
        served.send("sacn", sacn(1, bytes(36), name=markup.encode()))
        page.goto(f"{served.url}/#strips")
        page.get_by_role("button", name="Edit").click()
        for place in (".strip .name", "#supplies", "#summary", "#editor h2", "#setup"):
            expect(page.locator(place)).to_contain_text(markup)
        assert page.locator("img, b").count() == 0 and page.title() == "icepixel"


def test_the_token_is_asked_for_or_taken_from_the_link(page, tmp_path):
    with serving(tmp_path, [plain(0)], web=ANY_PORT | {"token": "correct-horse"}) as served:
        page.goto(served.url)
        page.get_by_label("Test pattern").select_option("red")
        page.get_by_label("Token", exact=True).fill("correct-horse")
        page.keyboard.press("Enter")
        expect(page.locator("#summary")).to_contain_text("Test pattern: red")
        page.evaluate("sessionStorage.clear()")
        page.goto(f"{served.url}/?again#token=correct-horse")
        expect(page.locator("#percent")).to_have_text("100 %")
        page.get_by_role("slider", name="Brightness").press("Home")
        wait_until(lambda: served.site.colour["brightness"] == 0)
        assert "token" not in page.url


def test_the_web_demo_runs_and_the_page_says_when_it_has_gone(page):
    command = [sys.executable, "-m", "icepixel", "demo", "--web", "--listen", "127.0.0.1:0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, encoding="utf-8") as process:
        try:
            page.goto(next(match[0] for line in process.stdout if (match := re.search(r"http://\S+", line))))
            expect(page.locator(".unnamed")).to_have_count(2)
            expect(page.locator("#trouble")).to_have_text("1 strip needs attention")
            expect(page.locator("#gone")).to_be_hidden()
        finally:
            process.terminate()
        expect(page.get_by_role("alert")).to_contain_text("The server does not answer")
    assert process.returncode == 0


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux tells what it has dropped")
def test_a_computer_that_is_too_slow_says_so_and_shows_only_whole_frames(page, tmp_path):
    with serving(tmp_path, [plain(0, 80)]) as served:
        latches = served.site.boards["a"].rig.strips[0].record()
        page.goto(served.url)
        expect(page.locator(".strip")).to_have_count(1)
        expect(page.locator("#attention")).to_be_hidden()

        served.service.inputs._answering["ddp"].setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 10_000)
        with served.service.mixer.lock:  # which holds up the inputs' thread
            for level in range(1, 21):
                served.send("ddp", *ddp_frame(bytes([level]) * 240, 24))
        expect(page.locator("#attention")).to_contain_text(re.compile(r"too slow .* % of a core, and has lost \d+ p"))
        served.send("ddp", *ddp_frame(bytes([99]) * 240, 24))
        served.wait_for_leds(bytes([99]) * 240)

        assert all(latch.pixels.min() == latch.pixels.max() for latch in latches)
        (counts,) = served.status()["inputs"]
        assert counts["packets"] + counts["lost"] == 210
        metrics = served.request("/metrics")[1].decode().splitlines()
        assert f'icepixel_packets_lost_total{{input="ddp"}} {counts["lost"]}' in metrics
        assert "icepixel_host_overloaded 1" in metrics
