"""A whole installation is set up on the page alone. With SCREENSHOTS set to a folder, it leaves pictures there."""

import tomllib
from typing import get_args

import pytest
from playwright.sync_api import expect

from icepixel.plan.schema import LISTED_TABLES, Document
from icepixel_common.userfile import Table
from tests.support.browser import fill, go_to, picture, press, save
from tests.support.rigs import attach, plain
from tests.support.running import running
from tests.support.senders import ddp, ramp
from tests.support.serving import ANY_PORT, serving
from tests.support.shows import ddp_controller, model, write_show
from tests.support.sites import wait_until

pytestmark = pytest.mark.slow

#: The format's version, and an import's own notes.
NOT_ON_THE_PAGE = {"version", "strip imported", "layout imported"}


def file_in(folder):
    return tomllib.loads((folder / "site.toml").read_text(encoding="utf-8"))


def test_from_no_file_to_two_boards_and_on_to_a_new_host(page, tmp_path, usb):
    (old_host := tmp_path / "old").mkdir()
    (new_host := tmp_path / "new").mkdir()
    first = attach(usb, "first", strip=[plain(0, 4), plain(1, 4)])
    with running(old_host / "site.toml") as served:
        page.goto(served.url)
        expect(page.locator("#next")).to_contain_text("Start with a strip")
        picture(page, "1-new")
        press(page, "Add the first strip")
        fill(page, name="upper", leds="4")
        expect(page.locator(".preview")).to_contain_text("Channels 1–12.")
        picture(page, "2-strip")
        save(page)
        go_to(page, "Strips")
        press(page, "Add a strip")
        fill(page, name="lower")
        save(page)

        press(page, "Set a limit")
        fill(page, name="shed", limit_ma="5")
        press(page, "Save")
        expect(page.locator("#editor .error")).to_contain_text("Supply 'shed', Limit, mA: its LEDs draw 8 mA even when")
        expect(page.locator("[name=limit_ma]")).to_be_focused()
        fill(page, limit_ma="4000")
        save(page)

        go_to(page, "Setup")
        second = attach(usb, "second", strip=[plain(0, 2)])
        press(page, "Add a board")
        page.locator(".shortcuts button", has_text="second").click()
        picture(page, "3-board")
        save(page)
        press(page, "Add a layout")
        fill(page, name="sign")
        for name in ("upper", "lower"):
            page.get_by_role("checkbox", name=name).check()
        page.get_by_label("Matrix").check()
        page.get_by_label("Every second line runs back").check()
        expect(page.locator(".preview canvas")).to_be_visible()
        picture(page, "4-matrix")
        save(page)
        press(page, "Change Page and token")
        fill(page, token="a-token-for-the-phone")
        picture(page, "5-token")
        save(page)
        assert served.request("/api/blackout", {"on": False})[0] == 401

        go_to(page, "Strips")
        press(page, "Add a strip")
        fill(page, name="door", board="board2", port="0", leds="2")
        save(page)
        complete = file_in(old_host)
        press(page, "Edit lower")
        press(page, "Remove")
        expect(page.locator(".strip .name")).to_have_text(["upper", "door"])
        wait_until(lambda: file_in(old_host)["layout"][0]["matrix"]["height"] == 1)
        picture(page, "6-removed")
        press(page, "Undo that")
        expect(page.locator(".strip .name")).to_have_text(["upper", "lower", "door"])
        wait_until(lambda: file_in(old_host) == complete)

        served.send("ddp", ddp(0, ramp(30)))
        wait_until(lambda: second.rig.strips[0].shown.any())
        for view in ("Show", "Strips", "Setup"):
            go_to(page, view)
            picture(page, f"7-{view.lower()}")
        with page.expect_download() as download:
            press(page, "Download")
        download.value.save_as(tmp_path / "setup.zip")

    for strip in (*first.rig.strips, *second.rig.strips):
        strip.power_cycle()
    with running(new_host / "site.toml") as served:
        page.goto(served.url)
        press(page, "Restore a setup")
        page.get_by_label("Downloaded ZIP file").set_input_files(tmp_path / "setup.zip")
        press(page, "Restore it")
        expect(page.locator("[data-table=layout]")).to_contain_text("4 × 2")
        wait_until(lambda: file_in(new_host) == complete)
        served.send("ddp", ddp(0, ramp(30)))
        pixels = [list(ramp(30)[n : n + 3]) for n in range(0, 30, 3)]
        wanted = [pixels[:4], pixels[4:8][::-1], pixels[8:]]
        wait_until(lambda: [strip.shown.tolist() for strip in (*first.rig.strips, *second.rig.strips)] == wanted)
        go_to(page, "Show")
        press(page, "Blackout")  # with the restored token, which it has not asked for
        expect(page.locator("#summary")).to_contain_text("Blackout")
    assert [board["url"].split(":")[-1] for board in complete["board"]] == ["first/1", "second"]


def keys_of(model, words=()):
    """Every key of the file, as its tables' names and its own."""

    def table_in(annotation):
        if isinstance(annotation, type) and issubclass(annotation, Table):
            return annotation
        return next(filter(None, map(table_in, get_args(annotation))), None)

    for own, field in model.model_fields.items():
        key = field.alias or own
        inner = LISTED_TABLES.get(key) if model is Document else None
        if (name := " ".join([*words, key])) not in NOT_ON_THE_PAGE:
            inner = inner or (key != "items" and table_in(field.annotation))  # one control sets all of an item
            yield from keys_of(inner, (*words, key)) if inner else [name]


def test_every_key_of_the_schema_has_a_control(page, tmp_path):
    inputs = {"ddp": "DDP", "sacn": "sACN", "artnet": "Art-Net", "opc": "OPC", "fpp": "FPP MultiSync", "wled": "WLED"}
    buttons = {kind: f"Add a {kind}" for kind in LISTED_TABLES} | {
        f"input {n}": f"Change {t}" for n, t in inputs.items()
    }
    buttons |= {"": "Change Canvas", "colour": "Change Colour", "web": "Change Page and token"}
    buttons |= {"input": "Change Senders and idle time"}
    buttons |= {"schedule": "Add an entry", "player": "Time zone and location"}
    views = {"strip": "Strips"} | dict.fromkeys(["playlist", "schedule", "player"], "Play")
    playlist = [{"name": "evening", "items": ["a.fseq"]}]
    offered = set()
    with serving(tmp_path, [plain(0)], input=dict.fromkeys(inputs, ANY_PORT), playlist=playlist) as served:
        page.goto(served.url)
        for table, button in buttons.items():
            go_to(page, views.get(table, "Setup"))
            press(page, button)
            for key in page.locator("#editor [name]").evaluate_all("fields => fields.map(field => field.name)"):
                offered |= {f"{table} {key}".strip(), f"{table} matrix {key}"}
            press(page, "Cancel")
    wanted = set(keys_of(Document))
    assert len(wanted) > 100 and wanted - offered == set()


def test_each_kind_of_control_writes_what_it_is_given(page, tmp_path):
    (tmp_path / "ring.json").write_text('[{"point": [0, 0]}, {"point": [1, 1]}]', encoding="utf-8")
    with serving(tmp_path, [plain(0, 5), plain(1, 1)], input={"wled": ANY_PORT}) as served:
        page.goto(f"{served.url}/#strips")
        press(page, "Edit s0")
        for group in ("Shape", "More"):
            page.locator("#editor summary", has_text=group).click()
        fill(page, skip="0, 3 - 4", view="top")
        page.get_by_label("Down", exact=True).fill("2.5")
        with page.expect_file_chooser() as chooser:
            press(page, "Upload: Or a file of points")
        chooser.value.set_files(tmp_path / "ring.json")
        expect(page.locator(".preview canvas")).to_be_visible()
        save(page)
        go_to(page, "Setup")
        press(page, "Change Senders and idle time")
        fill(page, allow="127.0.0.1, 192.0.2.0/24", when_idle="fade")
        save(page)
        press(page, "Change WLED")
        fill(page, segments="Groups", group="Both")
        for name in ("s0", "s1"):
            page.get_by_role("checkbox", name=name).check()
        save(page)
    saved = file_in(tmp_path)
    strip = saved["strip"][0]
    assert (strip["skip"], strip["view"], strip["at"]) == ([0, [3, 4]], "top", [0, 2.5])
    assert (tmp_path / strip["points"]).read_bytes() == (tmp_path / "ring.json").read_bytes()
    assert (saved["input"]["allow"], saved["input"]["when_idle"]) == (["127.0.0.1", "192.0.2.0/24"], "fade")
    assert saved["input"]["wled"]["segments"] == {"Both": ["s0", "s1"]}


def test_a_show_is_imported_from_its_two_files(page, tmp_path):
    models = [
        model("eave", "!Yard:1", 1, (1, 2, 1)),
        model("fog", "!Yard:7", 1, (3,), "DmxGeneral", {"Protocol": "dmx"}),
    ]
    show = write_show(tmp_path, [ddp_controller("House", 30), ddp_controller("Yard", 9)], models)
    with serving(tmp_path, [], rig={"strip": [plain(0, 2, "ws2811")]}) as served:
        page.goto(served.url)
        press(page, "Import")
        for name in ("rgbeffects", "networks"):
            page.get_by_label(f"xlights_{name}.xml").set_input_files(show / f"xlights_{name}.xml")
        submit = page.locator("#importer").get_by_role("button", name="Import")
        submit.click()
        page.get_by_label("Controller to take over").select_option("Yard")
        picture(page, "8-import")
        submit.click()
        expect(page.locator("#last-change")).to_contain_text("Added strip 'eave'")
        expect(page.locator("#last-change")).to_contain_text("DMX or another serial port: 'fog'")
        picture(page, "9-imported")
        served.send("ddp", ddp(0, b"abcdef"))
        served.wait_for_leds(b"abcdef")


@pytest.mark.parametrize("token", [None, "has%41+signs&in#it"])
def test_the_page_follows_its_own_move(page, tmp_path, token):
    with serving(tmp_path, [plain(0)], web={"listen": "localhost:0"}) as served:
        page.goto(f"{served.url}/#setup")
        press(page, "Change Page and token")
        fill(page, listen="127.0.0.1:0", token=token or "")
        old_url = served.url
        press(page, "Save")
        page.wait_for_url(lambda url: not url.startswith(old_url))
        go_to(page, "Show")
        press(page, "Blackout")
        wait_until(lambda: served.status()["blackout"])
