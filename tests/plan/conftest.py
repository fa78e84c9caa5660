import pytest

from icepixel.plan.loader import load_plan
from tests.support.cli import run
from tests.support.shows import YARD, write_show


@pytest.fixture
def bring_in(tmp_path, capsys):
    return lambda show, *options: run(capsys, "import", show, "--out", tmp_path / "site.toml", *options)


@pytest.fixture
def imported(tmp_path, bring_in):
    def imported(models, controllers=YARD, *options):
        result = bring_in(write_show(tmp_path, controllers, models), *options)
        assert not result.code, result.err
        return load_plan(tmp_path / "site.toml"), " ".join(result.out.split())

    return imported
