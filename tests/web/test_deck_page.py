"""Recording, playlists and the schedule, on a phone."""

import time

from PIL import Image
from playwright.sync_api import expect

from tests.support.browser import fill, picture, press, save
from tests.support.rigs import plain
from tests.support.running import running
from tests.support.senders import ddp
from tests.support.serving import ANY_PORT, serving
from tests.support.sites import wait_until, write_site


def upload(page, path):
    with page.expect_file_chooser() as chooser:
        press(page, "Upload")
    chooser.value.set_files(path)


def test_a_recording_is_scheduled_in_a_playlist_and_plays_after_a_restart(page, tmp_path):
    Image.new("RGB", (1, 1), (7, 8, 9)).save(still := tmp_path / "<b>still.png")
    path = write_site(tmp_path, [plain(0, 2)], input={"ddp": ANY_PORT, "timeout_s": 0.2}, web=ANY_PORT)
    with running(path) as served:
        page.goto(f"{served.url}/#play")
        press(page, "Record")
        page.get_by_label("Name of the recording").fill("Noël")
        press(page, "Start recording")
        expect(page.locator("#recording")).to_contain_text("waiting for a frame")
        wait_until(lambda: served.send("ddp", ddp(0, b"abcdef")) or served.status()["recording"]["seconds"] > 0.3)
        press(page, "End the recording")
        upload(page, still)
        expect(page.locator("#files strong")).to_have_text(["<b>still.png", "Noël.fseq"])

        press(page, "Add a playlist")
        fill(page, name="evening", fade_s="0.05")
        page.get_by_label("Seconds", exact=True).fill("0.4")
        press(page, "Add a file")
        picture(page, "deck-playlist")
        save(page)
        press(page, "Add an entry")
        fill(page, show="evening", to="dusk")
        press(page, "Save")
        expect(page.locator("#editor .error")).to_contain_text("To: the sun's times need")
        picture(page, "deck-entry")
        fill(page, **{"from": "00:00", "to": "24:00"})
        save(page)
        expect(page.locator("#now")).to_contain_text("By entry 1 of the schedule")
        expect(page.locator("#week li")).to_have_count(8)
        picture(page, "deck")
    with running(path) as served:
        served.wait_for_leds(b"abcdef")
        served.wait_for_leds([7, 8, 9] * 2)


def test_a_file_is_played_stopped_downloaded_and_deleted(page, tmp_path):
    Image.new("RGB", (1, 1), (7, 8, 9)).save(tmp_path / "a.png")
    (tmp_path / "junk.gif").write_bytes(b"junk")
    with serving(tmp_path, [plain(0, 1)]) as served:
        page.goto(f"{served.url}/#play")
        upload(page, tmp_path / "junk.gif")
        expect(page.locator("#notice")).to_contain_text("junk.gif is neither")
        upload(page, tmp_path / "a.png")
        press(page, "Play a.png")
        served.wait_for_leds([7, 8, 9])
        press(page, "Stop")
        served.wait_for_leds(bytes(3))
        press(page, "More a.png")
        with page.expect_download() as download:
            page.locator("#question").get_by_text("Download").click()
        assert download.value.path().read_bytes() == (tmp_path / "a.png").read_bytes()
        press(page, "More a.png")
        press(page, "Delete for good")
        expect(page.locator("#files li")).to_have_count(0)
        assert list((tmp_path / "sequences").iterdir()) == []


def test_a_clock_that_differs_from_the_browsers_is_pointed_out_and_set(page, tmp_path, monkeypatch):
    monkeypatch.setattr("icepixel.show.standalone.clock.is_synchronised", lambda: False)
    page.clock.set_system_time(time.time() + 3 * 3600 + 30)
    with serving(tmp_path, [plain(0, 1)], schedule=[{"show": "a.fseq"}]) as served:
        page.goto(f"{served.url}/#play")
        expect(page.locator("#attention")).to_contain_text("clock is 3:00:")
        expect(page.locator("#attention")).to_contain_text("not known to be right")
        press(page, "Take this device's time")
        expect(page.locator("#attention")).not_to_contain_text("clock")
        assert served.status()["clock"]["is_trusted"]
