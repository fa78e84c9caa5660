"""Files that were written on Windows work everywhere."""

import json
import os

import pytest
from PIL import Image

import icepixel
from icepixel.plan.loader import load_plan
from tests.support.cli import run
from tests.support.rigs import gen2, plain, write_toml
from tests.support.serving import ANY_PORT, serving

SITE = """
[[board]]
name = "a"
url = {url}

[[strip]]
name = "tree"
port = 0
chip = "ws2812b"
leds = 3
{key} = {path}
"""


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "maps").mkdir()
    write_toml(tmp_path / "maps" / "rig.toml", strip=[plain(0, 3)])
    (tmp_path / "maps" / "tree.json").write_bytes(json.dumps({"map": [2, 0, 1]}).encode())
    (tmp_path / "maps" / "net.json").write_bytes(json.dumps([{"point": [x, 0, 0]} for x in (0, 2, 1)]).encode())
    return tmp_path


def write(folder, url='"model://"', key="ledmap", path='"maps/tree.json"'):
    (folder / "site.toml").write_text(SITE.format(url=url, key=key, path=path), encoding="utf-8", newline="\r\n")
    return folder / "site.toml"


@pytest.mark.parametrize(
    "spell", [lambda p: f"'{p}'", json.dumps, lambda p: f'"{p}"'], ids=["single", "escaped", "raw"]
)
def test_backslashes_separate_folders(folder, spell):
    with icepixel.Installation.load(write(folder, spell(r"model://maps\rig.toml"), path=spell(r"maps\tree.json"))) as s:
        s["tree"][:] = [(1, 0, 0), (2, 0, 0), (3, 0, 0)]
        s.show()
    assert s.boards["a"].rig.strips[0].shown[:, 0].tolist() == [2, 3, 1]
    plan = load_plan(write(folder, key="points", path=spell(r"maps\net.json")))
    assert plan.areas[0].positions[:, 0].argsort().tolist() == [0, 2, 1]


def test_the_idle_file_may_have_them_too(folder):
    Image.new("RGB", (1, 1), (1, 2, 3)).save(folder / "maps" / "idle.png")
    inputs = {"ddp": ANY_PORT, "when_idle": "play", "file": r"maps\idle.png"}
    with serving(folder, [plain(0, 1)], input=inputs) as served:
        served.wait_for_leds([1, 2, 3])
        assert served.status()["active_input"] == "file"


def test_a_file_whose_name_really_has_a_backslash_still_opens(folder):
    (folder / r"maps\tree.json").write_bytes(b'{"map": [1, 0, 2]}')
    assert load_plan(write(folder, path=r"'maps\tree.json'")).outputs[0].pixels.tolist() == [1, 0, 2]


def test_a_backslash_that_toml_refuses_is_explained(folder):
    with pytest.raises(icepixel.Error, match=r"line 11.*with / in place of \\, or between single quotes"):
        load_plan(write(folder, path=r'"maps\star.json"'))


def test_a_rig_on_another_drive_is_recorded_with_its_full_path(tmp_path, capsys, monkeypatch):
    def on_another_drive(*paths):
        raise ValueError("path is on mount 'D:', start on mount 'C:'")

    rig = write_toml(tmp_path / "rig.toml", strip=[gen2(0)])
    with monkeypatch.context() as patch:
        patch.setattr(os.path, "relpath", on_another_drive)
        assert run(capsys, "scan", "--board", f"model://{rig}", "--write", tmp_path / "site.toml").code == 0
    assert f'url = "model://{rig}"' in (tmp_path / "site.toml").read_text(encoding="utf-8")
