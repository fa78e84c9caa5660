"""Bad input costs about as little as good. The work is counted, never timed."""

import difflib
import errno
import os
import tracemalloc

import pytest

import icepixel
from icepixel.plan import saving
from icepixel.plan.loader import load_plan
from tests.support.cli import run
from tests.support.rigs import plain
from tests.support.shows import ddp_controller, model, tag, write_show
from tests.support.sites import plan_of


@pytest.mark.slow
@pytest.mark.parametrize("key", ["after", "supply", "chip", "no_such_key"])
def test_one_slip_in_many_strips_is_not_compared_with_all_names(tmp_path, monkeypatch, key):
    compared, matches = [], difflib.get_close_matches
    monkeypatch.setattr(
        difflib, "get_close_matches", lambda word, names, n: compared.append(len(names)) or matches(word, names, n)
    )
    strips = [plain(0, 1) | {"name": f"Roof {n}", "after": f"Roof {n - 1}", key: f"roof {n - 1}"} for n in range(1500)]
    with pytest.raises(icepixel.Error, match=r"and \d+ more"):
        plan_of(tmp_path, strips, supply=[{"name": f"Roof {n}", "limit_ma": 1} for n in range(300)] * (key == "supply"))
    assert sum(compared) < 12_000


@pytest.mark.parametrize("form", ["{} = 1", "[{}]", "x = {{ {} = 1 }}"])
@pytest.mark.parametrize("part", ["a", '"a"', " 'a' "])
def test_a_key_of_thousands_of_parts(tmp_path, form, part):
    with pytest.raises(icepixel.Error, match=r"site.toml:2: this key has far too many dots"):
        load_plan(tmp_path / "site.toml", "\n" + form.format(".".join([part] * 30_000)))


def bring_in(capsys, tmp_path, controllers, models):
    return run(capsys, "import", write_show(tmp_path, controllers, models), "--out", tmp_path / "site.toml")


@pytest.mark.parametrize("port", [0, 1])
def test_huge_custom_models_take_no_memory(capsys, tmp_path, monkeypatch, port):
    monkeypatch.setattr("icepixel.plan.importers.xml_file.MAX_BYTES", 2**20)  # reading reserves that much
    models = [model(f"m{n}", 1, n * port, (), "Custom", CustomModel="1,4000000", WorldPosX=0) for n in range(1, 31)]
    bring_in(capsys, tmp_path, [ddp_controller("C", 3000)], [])  # loads the modules
    tracemalloc.start()
    result = bring_in(capsys, tmp_path, [ddp_controller("C", 3000)], models)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert "does not fit" in result.err and peak < 10_000_000


@pytest.mark.parametrize(
    "keys",
    [{"CustomModel": "1,1e400"}, {"CustomModelCompressed": f"1,0,{10**400}"}, {"CustomModel": "9" * 400}],
    ids=lambda keys: str(keys)[:40],
)
def test_numbers_beyond_all_bounds_in_a_grid(capsys, tmp_path, keys):
    models = [model("odd", 1, 1, (), "Custom", WorldPosX=0, **keys), model("fine", 100, 2)]
    result = bring_in(capsys, tmp_path, [ddp_controller("C", 300)], models)
    assert not result.code and "Left out" in result.out and "'odd'" in result.out


@pytest.mark.slow
def test_thousands_of_networks(capsys, tmp_path):
    rows = [tag("network", NetworkType="E131", BaudRate=n + 1, MaxChannels=3) for n in range(20_000)]
    models = [model(f"m{n}", f"#{20_000 - n}:1", 1) for n in range(200)]
    result = bring_in(capsys, tmp_path, [tag("Controller", *rows, Name="C", Protocol="E131")], models)
    assert "60,000 channels" in result.out
    many = [tag("network", NetworkType="E131", ComPort=n, NumUniverses=60_000, MaxChannels=3) for n in range(1000)]
    assert "Is it damaged?" in bring_in(capsys, tmp_path, many, []).err


def test_a_folder_that_the_sandbox_hides_or_protects_gets_its_cure(tmp_path, monkeypatch):
    def read_only(**place):
        raise OSError(errno.EROFS, os.strerror(errno.EROFS))

    monkeypatch.setenv("STATE_DIRECTORY", "/var/lib/icepixel")
    with pytest.raises(icepixel.Error, match=r"cannot see that folder.*BindPaths"):
        plan_of(tmp_path, [plain(0, points="/home/pi/tree.json")])
    monkeypatch.setattr(saving.tempfile, "mkstemp", read_only)
    with pytest.raises(icepixel.Error, match=r"may not write to that folder.*/var/lib/icepixel"):
        saving.save_text(tmp_path.__class__("/srv/site.toml"), "")
