"""The manual against the code: its tables, its links and its examples."""

import re
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

from icepixel.driver.chips import CHIPS
from icepixel.fleet.states import TRANSITIONS, State
from icepixel.gen2.faults import _MESSAGES
from icepixel.plan import listeners, player_tables, schema
from icepixel.plan.loader import load_plan
from icepixel.web.changes import ALL_ACTIONS
from icepixel_boards.icebreaker import constraints
from icepixel_boards.virtual import rig_file
from icepixel_common.userfile import Table
from icepixel_gateware.protocol import Op, Packet, Register

ROOT = Path(__file__).parents[2]
PAGES = {path: path.read_text(encoding="utf-8") for path in sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")])}


def page(name):
    return PAGES[ROOT / "docs" / f"{name}.md"]


def rows(name):
    lines = (line for line in page(name).splitlines() if line.startswith("| "))
    return [[cell.strip(" `") for cell in line.strip("|").split("|")] for line in lines]


def blocks(language):
    found = (
        (path, re.findall(rf"```{language}\n(.*?)```", text, re.S))
        for path, text in PAGES.items()
        if path.stem != "first-strip"
    )  # that one is run as a whole
    return [pytest.param(path, code, id=f"{path.stem}-{n}") for path, codes in found for n, code in enumerate(codes)]


def test_the_register_and_operation_tables_are_the_protocols():
    listed = {(int(row[0]), row[1]) for row in rows("link-protocol") if row[0].isdigit() and row[1].isupper()}
    assert listed == {(int(member), member.name) for member in (*Register, *Op)}
    assert {(row[0], int(row[1], 16)) for row in rows("link-protocol") if row[1].startswith("0x")} == {
        (kind.name, kind.value) for kind in Packet
    }


def test_the_table_of_states_is_the_controllers():
    listed = {row[0]: row for row in rows("architecture") if len(row) == 5 and "→" in row[4] and row[0] != "State"}
    assert listed.keys() == {state.value for state in State}
    for state, changes in TRANSITIONS.items():
        _, _, gets_frames, _, events = listed[state.value]
        assert events.split("; ") == [f"{event.value} → {after.value}" for event, after in changes.items()]
        assert gets_frames.startswith("Yes") == state.is_online


def test_the_functions_that_the_architecture_names_exist():
    source = "".join(path.read_text(encoding="utf-8") for path in ROOT.glob("host/icepixel/**/*.py"))
    for owner, name in re.findall(r"`([A-Za-z]+)\.(?!py`|toml`|md`)([a-z_0-9]+)`", page("architecture")):
        assert f"def {name}(" in source and (owner.islower() or f"class {owner}" in source), f"{owner}.{name}"


def test_the_pin_table_is_the_constraints():
    pins = constraints.load()["pins"]
    others = [pins[name] for name in ("dir", "sync_out", "sync_in", "sck", "mosi", "miso", "cs_n", "psram_cs_n")]
    assert [int(row[1]) for row in rows("hardware") if row[1].isdigit()] == pins["ports"] + others


def test_the_chip_table_is_the_drivers():
    table = [row for row in rows("chips") if len(row) == 8][1:]
    listed = {row[0]: (row[1], *map(int, row[2:6]), float(row[7])) for row in table}
    assert listed == {n: (c.order, c.t0h_ns, c.t1h_ns, c.period_ns, c.reset_us, c.idle_ma) for n, c in CHIPS.items()}


@pytest.mark.parametrize(
    ("module", "name"),
    [
        (schema, "installation-file"),
        (listeners, "installation-file"),
        (player_tables, "installation-file"),
        (rig_file, "virtual-boards"),
    ],
)
def test_every_key_is_documented(module, name):
    tables = [value for value in vars(module).values() if isinstance(value, type) and issubclass(value, Table)]
    tables = [table for table in tables if table.__module__ == module.__name__]
    keys = [field.alias or key for table in tables for key, field in table.model_fields.items()]
    assert [key for key in keys if not re.search(rf"\b{key}\b", page(name))] == []


def test_every_fault_and_action_is_documented():
    assert set(_MESSAGES) <= {row[0] for row in rows("gen2")}
    assert {f"/api/{name}" for name in ALL_ACTIONS} <= {row[0] for row in rows("http")}


@pytest.mark.parametrize("path", PAGES, ids=lambda path: path.stem)
def test_links_lead_somewhere(path):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", PAGES[path]):
        file = (path.parent / target).resolve() if target else path
        assert file.exists(), target
        headings = re.findall(r"^#+ (.*)", PAGES.get(file, ""), re.M)
        assert not anchor or anchor in [re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings]


def test_the_readme_lists_every_page():
    assert [
        path.name for path in ROOT.glob("docs/*.md") if f"(docs/{path.name})" not in PAGES[ROOT / "README.md"]
    ] == []


def test_the_files_that_pages_name_exist():
    for path, text in PAGES.items():
        for name in re.findall(r"`((?:[\w.-]+/)+[\w.-]+\.(?:py|js|md|xcontroller|rules))`", text):
            assert (ROOT / name).exists() or (ROOT / "host" / "icepixel" / name).exists(), f"{path.name}: {name}"


def test_the_contributors_example_passes(tmp_path):
    exec(re.search(r"```py\n(.*?)```", PAGES[ROOT / "CONTRIBUTING.md"], re.S)[1], names := {})
    (example,) = (function for name, function in names.items() if name.startswith("test_"))
    example(tmp_path)


def test_the_worked_installations_frame_rates_are_the_wires():
    # By the WS2812B's row in Chips: 24 bits of 1,267 ns an LED, and a reset of 300 µs.
    lengths, rates = ([int(cell.replace(",", "")) for cell in row[1:]] for row in rows("whole-installation")[:2])
    assert rates == [int(1e9 / (leds * 24 * 1267 + 300_000)) for leds in lengths]


@pytest.mark.slow
@pytest.mark.parametrize(("path", "code"), blocks("python"))
def test_python_in_the_docs_runs(path, code, monkeypatch):
    monkeypatch.chdir(ROOT)
    exec(code, names := {})
    boards = names["site"].boards.values() if "site" in names else [names["board"]]
    assert all(board.rig.violations == [] for board in boards)


@pytest.mark.parametrize(("path", "code"), blocks("toml"))
def test_toml_in_the_docs_loads(path, code):
    if path.stem == "virtual-boards":
        assert rig_file.RigFile.model_validate(tomllib.loads(code)).strip
    else:
        assert load_plan(path, code if "[[board]]" in code else f'{code}[[board]]\nname = "a"').boards


@pytest.mark.slow
@pytest.mark.parametrize("path", sorted(ROOT.glob("examples/*.py")), ids=lambda path: path.stem)
def test_examples_run(path, tmp_path):
    result = subprocess.run([sys.executable, path], cwd=tmp_path, capture_output=True, encoding="utf-8", timeout=300)
    assert result.returncode == 0 and result.stdout, result.stderr
