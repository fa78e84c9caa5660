"""The ports that an import chooses, and what an update keeps."""

import tomllib

from icepixel.plan.loader import load_plan
from icepixel.plan.tables import put_table
from tests.support.rigs import GEN2
from tests.support.shows import YARD, ddp_controller, model, write_show

LARGE = [ddp_controller("Yard", 100_000)]


def wires(plan):
    return {
        (board, port): [output.name for output in wire]
        for board, ports in plan.outputs_by_port.items()
        for port, wire in ports.items()
    }


def in_a_row(sizes, port=0):
    return [model(f"m{n}", f">m{n - 1}:1" if n else 1, port, (1, size, 1)) for n, size in enumerate(sizes)]


def edit(path, *changes):
    text = path.read_text(encoding="utf-8")
    for change in changes:
        text = put_table(text, *change)
    path.write_text(text, encoding="utf-8")


def test_props_without_a_port_get_the_free_ones_in_the_order_of_their_channels(imported):
    models = [model("tree", 31, 0, (2, 5, 1), "Tree 360"), model("roof", 1, 0, (1, 5, 1)), model("door", 16, 2)]
    plan, printed = imported(models)
    assert wires(plan) == {("board1", n): [name] for n, name in enumerate(["roof", "door", "tree 1", "tree 2"])}
    assert "Wire board1 port 2: tree 1 (5)" in printed and "door (" not in printed
    assert plan.text.count("our choice") == 3


def test_they_are_chained_where_ports_run_short(imported):
    plan, _ = imported(in_a_row([200] * 45), LARGE)
    assert [len(wire) for wire in wires(plan).values()] == [3] * 15 and plan.frame_rate("board1") >= 40


def test_a_board_is_added_only_to_keep_forty_frames_a_second(imported):
    plan, printed = imported(in_a_row([500] * 16), LARGE)
    assert [plan.frame_rate(board.name) >= 40 for board in plan.boards] == [True, True]
    assert "Say which board is" in printed


def test_pack_spares_the_board_that_port_16_would_open(imported):
    models = [model("roof", 1, 3), model("door", 4, 16)]
    assert len(imported(models)[0].boards) == 2
    plan, printed = imported(models, YARD, "--pack", "--force")
    assert wires(plan) == {("board1", 0): ["roof"], ("board1", 1): ["door"]}
    assert "Wire board1 port 1, for the show's port 16: door" in printed
    assert wires(imported([*models, model("new", 7, 1)], YARD, "--update")[0]) == wires(plan) | {("board1", 2): ["new"]}


def test_an_import_that_yields_nothing_says_why(tmp_path, bring_in):
    result = bring_in(write_show(tmp_path, YARD, [model("far", 1, 1, wire={"SmartRemote": 1})]))
    assert result.code and "'far'" in result.err and "Clear its smart receiver" in result.err
    assert not (tmp_path / "site.toml").exists()


def test_an_update_keeps_what_the_show_does_not_know(tmp_path, imported):
    path = imported([*in_a_row([4, 2]), model("star", 100, 9, (1, 4, 1))], YARD, "--board", "model://")[0].path
    edit(
        path,
        ("supply", None, {"name": "shed", "limit_ma": 900}),
        ("input.ddp", None, {"listen": "0.0.0.0"}),
        ("strip", "star", {"name": "my star", "chip": GEN2, "fixed_id": "0110", "brightness": 0.5}),
        ("strip", None, {"name": "mine", "port": 14, "chip": "ws2812b", "leds": 1, "channel": 200}),
    )
    models = [model("first", 1, 0), model("m0", 4, 0, (1, 6, 1)), model("star", 100, 9, (1, 4, 1))]
    plan, printed = imported(models, YARD, "--update")
    strips = {output.name: output for output in plan.outputs}
    assert {name: (each.table.port, each.area.start, each.table.leds) for name, each in strips.items()} == {
        "m0": (0, 3, 6),
        "first": (1, 0, 1),
        "my star": (8, 99, 4),
        "mine": (14, 199, 1),
    }
    star = strips["my star"].table
    assert (star.chip, star.fixed_id, star.brightness) == (GEN2, "0110", 0.5)
    assert (plan.supplies[0].limit_ma, plan.inputs.ddp.listen, plan.boards[0].url) == (900, "0.0.0.0", "model://")
    assert "Added strip 'first'" in printed and "Removed strip 'm1'" in printed and "Changed strip 'm0'" in printed
    again, printed = imported(models, YARD, "--update")
    assert again.text == plan.text and "Nothing has changed" in printed


def test_a_setting_goes_when_the_show_drops_it(imported):
    imported([model("roof", 1, 1, (1, 2, 1), wire={"Reverse": 1, "nullNodes": 1})])
    (roof,) = imported([model("roof", 1, 1, (1, 2, 1))], YARD, "--update")[0].outputs
    assert roof.pixels.tolist() == [0, 1]


def test_a_file_that_an_earlier_release_imported_is_updated(tmp_path, imported):
    strips = "".join(
        f'[[strip]]\nname = "{name}"\nport = {port}\nchip = "ws2811"\nleds = 1\nchannel = {3 * port + 1}\n'
        for port, name in enumerate(["roof", "gone"])
    )
    text = f"# Imported from 'Yard'.\nchannels = 300\n[[board]]\nname = \"board1\"\n{strips}[input.ddp]\n"
    (tmp_path / "site.toml").write_text(text, encoding="utf-8")
    plan, printed = imported([model("roof", 1, 1, (1, 3, 1))], YARD, "--update")
    # Nothing tells a prop that is gone from a strip of its owner's.
    assert [(output.name, output.table.leds) for output in plan.outputs] == [("roof", 3), ("gone", 1)]
    assert "on its props' channels: 'gone'" in printed


def test_what_such_a_file_played_from_its_first_channel_goes_on_so(tmp_path, imported):
    text = '[[board]]\nname = "a"\n[input]\nfile = "a.fseq"\n[input.fpp]\noffset = 20\n[input.wled]\noffset = 20\n'
    (tmp_path / "site.toml").write_text(text, encoding="utf-8")
    plan, _ = imported([model("roof", 31, 1)], [ddp_controller("Shed", 30), *YARD], "--update", "--controller", "Yard")
    assert plan.data["input"]["file_offset"] == 0 and (plan.inputs.fpp.offset, plan.inputs.wled.offset) == (30, 30)


def test_props_that_are_renamed_in_the_show_keep_all_that_they_had(imported):
    def show(prefix):
        arches = [model(f"{prefix}arch{n}", 3 * n + 1, 1) for n in range(3)]
        return [*arches, model(f"{prefix}star", 20, 0, (1, 2, 1)), model(f"{prefix}tree", 40, 5, (2, 2, 1), "Tree 360")]

    path = imported(show(""))[0].path
    edit(
        path,
        ("strip", "star", {"port": 9, "chip": GEN2, "fixed_id": "01"}),
        ("strip", "arch1", {"brightness": 0.5}),
        ("input.wled", None, {"segments": {"Garden": ["star", "tree"]}}),
    )
    plan, printed = imported(show("big "), YARD, "--update")
    strips = {output.name: output.table for output in plan.outputs}
    assert (strips["big star"].port, strips["big star"].fixed_id, strips["big arch1"].brightness) == (9, "01", 0.5)
    assert plan.inputs.wled.segments == {"Garden": ["big star", "big tree"]} and "Removed" not in printed


def test_its_owners_wiring_stays_until_the_show_moves_that_prop(imported):
    models = [model("a", 1, 1), model("b", 4, 1), model("c", 7, 2)]
    edit(imported(models)[0].path, ("strip", "b", {"port": 7, "after": None}), ("strip", "c", {"port": 9}))
    plan, _ = imported([*models, model("d", 10, 5)], YARD, "--update")
    assert {port: names for (_, port), names in wires(plan).items()} == {0: ["a"], 7: ["b"], 9: ["c"], 4: ["d"]}
    plan, _ = imported([*models[:2], model("c", 7, 3)], YARD, "--update")
    assert wires(plan)["board1", 2] == ["c"]


def test_a_gen2_prop_keeps_its_whole_id_while_it_is_shorter_and_follows_its_port(imported):
    edit(imported([model("star", 1, 2, (1, 4, 1))])[0].path, ("strip", "star", {"chip": GEN2, "fixed_id": "0101"}))
    star, _ = imported([model("star", 1, 3, (1, 2, 1)), model("new", 20, 2)], YARD, "--update")[0].outputs
    assert (star.table.fixed_id, star.table.port, star.pixels.tolist()) == ("0101", 2, [0, 1, -1, -1])
    (star,) = imported([model("star", 1, 3, (1, 4, 1))], YARD, "--update")[0].outputs
    assert star.pixels.tolist() == [0, 1, 2, 3]


def test_its_owners_layout_follows_the_props_in_it(imported):
    edit(imported(in_a_row([2, 2, 2], 1))[0].path, ("layout", None, {"name": "both", "strips": ["m1", "m2"]}))
    assert [(area.name, area.start) for area in imported(in_a_row([4, 2, 2], 1), YARD, "--update")[0].areas] == [
        ("m0", 0),
        ("both", 12),
    ]


def test_the_file_that_force_replaces_is_kept_with_its_shapes(tmp_path, imported):
    place = {"WorldPosX": 0, "WorldPosY": 0, "X2": 9, "Y2": 3}
    before, _ = imported([model("roof", 1, 1, (1, 4, 1), **place)])
    imported([model("roof", 1, 1, (1, 9, 1), **place)], YARD, "--force")
    kept = (tmp_path / "site-history" / "0001.toml").read_text(encoding="utf-8")
    assert tomllib.loads(kept) == before.data and len(load_plan(before.path, kept).areas[0].positions) == 4
