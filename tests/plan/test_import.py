"""`icepixel import`. The channels expected here are worked out from xLights' and FPP's rules, not from ours."""

import socket
from contextlib import closing

import numpy as np
import pytest

import icepixel
from icepixel.plan.importers import xml_file
from icepixel.plan.loader import load_plan
from icepixel.show.service import Service
from tests.support.rigs import plain, write_toml
from tests.support.senders import ddp_frame, sacn
from tests.support.sequences import fseq
from tests.support.serving import ANY_PORT, serving
from tests.support.shows import (
    YARD,
    board_with,
    ddp_controller,
    fpp_file,
    fpp_string,
    model,
    sacn_controller,
    write_show,
)
from tests.support.sites import all_shown, wait_until


def channels(plan):
    return {area.name: (area.start + 1, area.stop) for area in plan.areas}


def assert_shown(path, name, packets, expected):
    """Serve the imported file on a free port, and send those packets."""
    path.write_text(path.read_text(encoding="utf-8").replace("127.0.0.1", "127.0.0.1:0"), encoding="utf-8")
    with icepixel.Installation.load(path) as site, closing(Service(site._engine)) as service:
        with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as udp:
            for packet in packets:
                udp.sendto(packet, service.inputs.addresses[name])
        wait_until(lambda: all_shown(site).any() and all_shown(site)[-1] == expected[-1][-1])
        site.flush()
        shown = [seen.shown.ravel().tolist() for board in site.boards.values() for seen in board.rig.strips]
        assert shown == [list(strip) for strip in expected]


def test_a_frame_from_xlights_lights_the_right_leds_of_two_boards(tmp_path, imported):
    """Each channel of the show carries its own number. The garage has 1 to 100, and so the yard starts at 101."""
    models = [
        model("garage door", "!Garage:1", 1, (1, 30, 1)),
        model("arches", "!Yard:1", 1, (2, 2, 1), "Arches", {"nullNodes": 1}),
        model("fog", ">arches:1", 1, (3,), "DmxGeneral", {"Protocol": "dmx"}),
        model("star", ">fog:1", 1, (1, 2, 5), "Star", {"colorOrder": "GRB", "Reverse": 1}),
        model("candles", ">star:1", 2, (3, 1, 1), StringType="Single Color White", wire={"ts": 3}),
        model("fence", "!Yard:25", 3, (1, 2, 1), wire={"groupCount": 2, "Brightness": 50, "endNullNodes": 1}),
        model("lamps", "131", 4, (1, 3, 1), StringType="RGBW Nodes"),
        model("tree", "@lamps:13", 15, (2, 2, 1), "Tree 360"),
        model("sign", ">tree:1", 17, (3, 2), "Custom", {"ZigZag": 2}, CustomModel="1,,2;,4,"),
    ]
    boards = board_with(tmp_path, "a", {0: 7, 1: 1, 2: 5, 3: 4, 14: 2}) + board_with(tmp_path, "b", {0: 2, 1: 4})
    controllers = [ddp_controller("Garage", 100), ddp_controller("Yard", 66, keeps_numbers=1)]
    plan, printed = imported(models, controllers, "--controller", "Yard", *boards)
    assert plan.channels == 66 and "DMX or another serial port: 'fog'" in printed and "Only this computer" in printed

    frame = bytearray(range(101, 167))
    frame[24:30] = [20, 40, 60, 80, 100, 120]
    expected = [
        [0, 0, 0, *range(101, 113), 120, 119, 121, 117, 116, 118],
        [122, 123, 124],
        [10, 20, 30, 10, 20, 30, 40, 50, 60, 40, 50, 60, 0, 0, 0],
        range(131, 143),
        range(143, 149),
        range(149, 155),
        [*range(155, 161), 164, 165, 166, 161, 162, 163],
    ]
    assert_shown(tmp_path / "site.toml", "ddp", ddp_frame(bytes(frame), size=40, offset=100), expected)


@pytest.mark.parametrize("sizes", [(6, 6, 3), (6, 3, 6), (3, 0, 0, 12)])
def test_universes_are_those_of_the_controller(tmp_path, imported, sizes):
    controllers = [sacn_controller("Roof", "192.0.2.7", 40, sizes)]
    imported([model("eaves", "#40:1", 1, (1, 5, 1))], controllers, *board_with(tmp_path, "a", {0: 5}))
    parts = np.split(np.arange(1, 16, dtype=np.uint8), np.cumsum(sizes)[:-1])
    packets = [sacn(40 + n, part.tobytes()) for n, part in enumerate(parts) if len(part)]
    assert_shown(tmp_path / "site.toml", "sacn", packets, [range(1, 16)])


def test_every_spelling_of_a_start_channel(imported):
    controllers = [sacn_controller("Shed", "192.0.2.1", 1, [510]), sacn_controller("Roof", "192.0.2.2", 1, [510, 510])]
    starts = ["511", "!Roof:10", "#2:4", "#192.0.2.2:1:20", ">m3:2", "<m4:1", "@m1:31", " > m6 : 1 "]
    models = [model(f"m{n}", start, n + 1) for n, start in enumerate(starts)]
    models.append(model("split", "1", 9, (2, 1, 1), Advanced=1, String1="!Roof:100", String2="!Roof:91"))
    plan, _ = imported(models[::-1], controllers, "--controller", "Roof")
    firsts = {name: first for name, (first, _) in channels(plan).items()}
    assert firsts == {"m0": 1, "m1": 10, "m2": 514, "m3": 20, "m4": 24, "m5": 27, "m6": 40, "m7": 43} | {
        "split 1": 100,
        "split 2": 91,
    }


@pytest.mark.parametrize(
    ("kind", "sizes", "attributes", "leds_by_port"),
    [
        ("Single Line", (), {"NumStrings": 2, "NodesPerString": 5}, [5, 5]),
        ("Horiz Matrix", (1, 11, 2), {}, [10]),
        ("Sphere 360", (2, 4, 1), {}, [4, 4]),
        ("MultiPoint", (), {"NumPoints": 12}, [12]),
        ("Cube", (5, 5, 2), {"Strings": 4}, [12, 12, 12, 14]),
        ("Matrix", (), {"NumStrings": 1, "NodesPerString": 12, "StrandsPerString": 3}, [12]),
        ("Arches", (), {"NumArches": 3, "NodesPerArch": 4}, [12]),
        ("Candy Canes", (3, 4, 1), {}, [12]),
        ("Window Frame", (3, 2, 4), {}, [11]),
        ("Poly Line", (1, 9, 1), {"PolyStrings": 2, "PolyNode1": 1, "PolyNode2": 4}, [3, 6]),
        ("Custom", (3, 2), {"CustomModel": "1,,2;,7|,,7"}, [7]),
        ("Custom", (), {"CustomModel": "1", "CustomModelCompressed": "1,0,0;2,0,2;3,1,1"}, [3]),
        ("Custom", (4, 1), {"CustomModel": "1,2,3,4", "CustomStrings": 2, "NodeStart1": 1, "NodeStart2": 2}, [1, 3]),
    ],
)
def test_sizes_in_both_spellings(imported, kind, sizes, attributes, leds_by_port):
    plan, _ = imported([model("prop", 1, 1, sizes, kind, **attributes), model("next", ">prop:1", 9)])
    assert [output.table.leds for output in plan.outputs][:-1] == leds_by_port
    assert channels(plan)["next"][0] == 3 * sum(leds_by_port) + 1


def test_what_cannot_be_driven_is_named_and_moves_no_channel(imported):
    models = [
        model("panel", 1, 1, (2, 4, 1), "Horiz Matrix", {"Protocol": "LED Panel Matrix"}),
        model("far", ">panel:1", 2, (1, 2, 1), wire={"SmartRemote": 1}),
        model("clocked", ">far:1", 3, (1, 2, 1), wire={"Protocol": "APA102"}),
        model("unplugged", ">clocked:1", 0, StringType="3 Channel RGB"),
        model("lit", ">unplugged:1", 4),
        model("shadow", "@lit:1", 4),
        model("circular", ">circular:1", 5),
    ]
    plan, printed = imported(models)
    assert channels(plan) == {"lit": (40, 42)} and plan.channels == 300
    for name in ("panel", "far", "clocked", "unplugged", "shadow", "circular"):
        assert f"'{name}'" in printed and f"'{name}'" in plan.text


def test_chips_follow_the_protocol_and_the_size_of_a_node(imported):
    models = [
        model("first", 1, 1),
        model("alike", 4, 1, wire={"Protocol": "WS2812"}),
        model("deep", 7, 2, wire={"Protocol": "UCS8903 (16)"}),
        model("whites", 10, 3, wire={"Protocol": "SM16825"}, StringType="RGBWW Nodes"),
        model("slow", 30, 5, wire={"Protocol": "TM1803"}),
        model("inverted", 35, 4, wire={"Protocol": "TM1814"}, StringType="Single Color White"),
    ]
    chips = [output.chip for output in imported(models)[0].outputs]
    assert [chip.name for chip in chips] == ["ws2811", "ws2811", "ucs8903", "sm16825e", "tm1803", "tm1814-as-w"]
    assert chips[-1].inverted and len(chips[-1].preamble) == 8


def test_channels_that_no_led_has_still_count(imported):
    models = [
        model("net", 1, 1, (2, 11, 2), "Vert Matrix"),
        model("sign", ">net:1", 3, (2, 1), "Custom", CustomModel="3,4"),
        model("copy", "@sign:1", 4),
    ]
    assert channels(imported(models)[0]) == {"net 1": (1, 30), "net 2": (34, 63), "sign": (64, 75), "copy": (70, 72)}


def test_a_wire_has_what_is_ours_and_speaks_its_protocol(imported):
    models = [
        model("elsewhere", 1, 1, (2, 10, 1)),
        model("flood", 61, 1, (3,), "DmxFloodlight"),
        model("servo", 64, 1, wire={"Protocol": "PWM"}),
        model("last", 67, 1),
    ]
    plan, _ = imported(models, [ddp_controller("Shed", 30), *YARD], "--controller", "Yard")
    wires = {port: [output.name for output in chain] for port, chain in plan.outputs_by_port["board1"].items()}
    assert wires == {0: ["flood", "last"], 1: ["elsewhere"]}


@pytest.mark.parametrize(
    ("vendor", "kind", "orders"),
    [
        ("FPP", "Pi Hat", "GRB BGR RGB"),
        ("Falcon", "PiCap V2", "GRB BGR RGB"),
        ("Advatek", "PixLite 16", "GRB GRB GRB"),
        ("Falcon", "F16V3", "GRB BGR GRB"),
        ("Falcon", "F16V4", "GRB BGR BGR"),
    ],
)
def test_settings_are_inherited_as_the_controller_would(imported, vendor, kind, orders):
    wires = [{"colorOrder": "GRB"}, {"colorOrder": "BGR"}, {"nullNodes": 1}]
    models = [model(f"m{n}", 3 * n + 1, 1, wire=wire) for n, wire in enumerate(wires)]
    plan, _ = imported(models, [ddp_controller("Yard", 9, Vendor=vendor, Model=kind)])
    assert [output.chip.order for output in plan.outputs] == orders.split()


def test_leds_beyond_the_controller_stay_dark(imported):
    plan, printed = imported([model("long", 295, 1, (1, 5, 1))])
    assert plan.outputs[0].pixels.tolist() == [0, 1, -1, -1, -1] and "some of its LEDs stay dark" in printed


def test_props_keep_their_shapes_places_and_names(imported):
    odd = 'Tom & "Jerry" <é>\\'
    models = [
        model(odd, 1, 1, (1, 4, 1), WorldPosX=0, WorldPosY=100, X2=40, Y2=0),
        model("post", 13, 2, (1, 4, 1), WorldPosX=100, WorldPosY=0, X2=0, Y2=40),
    ]
    roof, post = (plan := imported(models)[0]).areas
    assert roof.name == odd and np.diff(roof.positions, axis=0).tolist() == [[1, 0]] * 3
    assert np.diff(post.positions, axis=0).tolist() == [[0, -1]] * 3
    assert (post.positions[0] - roof.positions[0]).tolist() == [9.5, 9.5] and plan.inputs.ddp.listen == "127.0.0.1"


@pytest.mark.slow
def test_a_chain_of_two_thousand_models(imported):
    models = [model(f"m{n}", f">m{n - 1}:1" if n else 1, n // 150 + 1) for n in range(2000)]
    assert channels(imported(models[::-1], [ddp_controller("Yard", 6000)])[0])["m1999"] == (5998, 6000)


def test_several_controllers_are_listed(tmp_path, bring_in):
    show = write_show(tmp_path, [*YARD, ddp_controller("Roof", 30)], [])
    assert "'Roof': 'DDP', 30 channels" in bring_in(show).err
    assert "Did you mean 'Roof'" in bring_in(show, "--controller", "Rooof").err
    assert not (tmp_path / "site.toml").exists()


def test_a_file_is_not_replaced_unasked(tmp_path, bring_in):
    show, site = write_show(tmp_path, YARD, [model("roof", 1, 1)]), tmp_path / "site.toml"
    site.write_bytes(b"mine")
    assert "--force" in bring_in(show).err and site.read_bytes() == b"mine"
    assert not bring_in(show, "--force").code and channels(load_plan(site)) == {"roof": (1, 3)}


@pytest.mark.parametrize(
    ("damage", "complaint"),
    [
        (lambda text: text[:-30], "XML is broken"),
        (lambda text: text.replace("</models>", ""), "ends nothing that is open"),
        (lambda text: text.replace("<xrgb>", '<!DOCTYPE x [<!ENTITY a "&b;&b;">]><xrgb>'), "defines entities"),
        (lambda text: text + " " * 5000, "Is it the right file"),
        (lambda text: "", "ends too early"),
    ],
)
def test_damaged_files_are_refused(tmp_path, bring_in, monkeypatch, damage, complaint):
    monkeypatch.setattr(xml_file, "MAX_BYTES", 5000)
    layout = write_show(tmp_path, YARD, [model("roof", 1, 1)]) / "xlights_rgbeffects.xml"
    layout.write_text(damage(layout.read_text(encoding="utf-8")), encoding="utf-8")
    result = bring_in(layout.parent)
    assert result.code and complaint in " ".join(result.err.split()) and not (tmp_path / "site.toml").exists()


def test_xml_that_only_xlights_would_open(tmp_path, bring_in):
    layout = write_show(tmp_path, YARD, [model("NAME", 1, 1)]) / "xlights_rgbeffects.xml"
    text = layout.read_text(encoding="utf-8").replace("UTF-8", "UTF - 8").replace('"NAME"', '"R&D café" name="x"')
    layout.write_bytes(text.encode("cp1252"))
    assert not bring_in(layout).code and list(channels(load_plan(tmp_path / "site.toml"))) == ["R&D café"]


def test_strings_of_fpp(tmp_path, bring_in):
    chain = [fpp_string("b", 1006, 2, colorOrder="BGR", nullNodes=1), fpp_string("a\x1b", 1000, 2, reverse=1)]
    far = {"portNumber": 1, "differentialType": 1, "virtualStrings": [fpp_string("far", 1012, 1)]}
    dim = [fpp_string("", 0, 0), fpp_string("c", 1015, 2, groupCount=2, brightness=40, gamma="2.0")]
    path = fpp_file(tmp_path, {"portNumber": 0, "virtualStrings": chain}, far, {"portNumber": 2, "virtualStrings": dim})
    assert "smart receiver: 'far'" in bring_in(path, *board_with(tmp_path, "a", {0: 5, 2: 2})).out
    assert list(channels(load_plan(tmp_path / "site.toml"))) == ["b", "a", "c"]
    # FPP's output is 2.55 x brightness x (value / 255) ^ gamma.
    expected = [[0, 0, 0, 9, 8, 7, 12, 11, 10, 4, 5, 6, 1, 2, 3], [4, 0, 102] * 2]
    assert_shown(tmp_path / "site.toml", "ddp", ddp_frame(bytes([*range(1, 16), 51, 0, 255]), offset=1000), expected)


@pytest.mark.parametrize("keys", [{"pixelCount": "many"}, {"startChannel": -1}, {"gamma": "2,2"}])
def test_a_mistake_in_the_file_of_fpp_is_named(tmp_path, bring_in, keys):
    result = bring_in(fpp_file(tmp_path, {"portNumber": 0, "virtualStrings": [fpp_string("a", 0, 1) | keys]}))
    assert result.code and next(iter(keys)).lower() in result.err


def test_the_serial_block_that_fpp_adds_to_every_beaglebone_file(tmp_path, bring_in):
    outputs = [{"outputNumber": n, "startChannel": 1, "outputType": "off", "channelCount": 4096} for n in range(8)]
    serial = {"type": "BBBSerial", "subType": "off", "enabled": 0, "channelCount": 4096, "outputs": outputs}
    ports = [{"portNumber": 0, "virtualStrings": [fpp_string("roof", 0, 2)]}, None, {"expansionType": 1}]
    assert not bring_in(fpp_file(tmp_path, *ports, blocks=[serial]), *board_with(tmp_path, "a", {0: 2})).code
    assert_shown(tmp_path / "site.toml", "ddp", ddp_frame(b"abcdef"), [b"abcdef"])


def test_a_setting_that_is_not_carried_over_is_named(imported):
    _, printed = imported([model("roof", 1, 1, wire={"Sparkle": 3}, ScaleX="inf")])
    assert "Not carried over: Sparkle, of 'roof'" in printed and "ScaleX" not in printed


def test_an_rgb_prop_on_an_rgbw_chip_shows_its_colours(tmp_path, imported):
    rig = write_toml(tmp_path / "rig.toml", strip=[plain(0, 2, "sk6812-rgbw")])
    eave = model("eave", 1, 1, (1, 2, 1), wire={"Protocol": "sk6812rgbw", "colorOrder": "GRB"})
    imported([eave], [ddp_controller("Porch", 6, Vendor="WLED")], "--board", f"model://{rig}")
    assert_shown(tmp_path / "site.toml", "ddp", ddp_frame(bytes([200, 0, 0, 9, 9, 9])), [[200, 0, 0, 0, 0, 0, 0, 9]])


@pytest.mark.parametrize("vendor", ["HinksPix", "ESPixelStick", "SanDevices", "HolidayCoro"])
def test_some_controllers_have_one_setting_for_a_whole_port(tmp_path, imported, vendor):
    models = [model("first", 1, 1, wire={"colorOrder": "GRB", "brightness": 30}), model("second", 4, 1)]
    imported(models, [ddp_controller("Yard", 6, Vendor=vendor)], *board_with(tmp_path, "a", {0: 2}))
    assert_shown(tmp_path / "site.toml", "ddp", ddp_frame(bytes([200, 0, 100] * 2)), [[0, 60, 30] * 2])


def test_the_start_channel_is_written_and_finds_our_share_of_a_sequence(tmp_path, imported):
    controllers = [ddp_controller("House", 777), ddp_controller("Shed", 3)]
    plan, printed = imported([model("door", "!Shed:1", 1)], controllers, "--controller", "Shed")
    assert plan.start_channel == 778 and "channel 778" in printed
    (tmp_path / "all.fseq").write_bytes(fseq("raw", [bytes(777) + b"abc"]))
    inputs = {"ddp": ANY_PORT, "when_idle": "play", "file": "all.fseq"}
    with serving(tmp_path, [plain(0, 1)], start_channel=778, input=inputs) as served:
        served.wait_for_leds(b"abc")
        served.send("ddp", *ddp_frame(b"def", offset=777))  # from a sender that keeps channel numbers
        served.wait_for_leds(b"def")
        served.send("ddp", *ddp_frame(b"ghi"))
        served.wait_for_leds(b"ghi")


@pytest.mark.parametrize(
    ("first", "second", "brightness", "gamma"),
    [
        ({"brightness": 30, "reverse": 0}, {"reverse": 0}, 0.3, None),
        ({"gamma": 2.2}, {"brightness": 100}, 1, None),
        ({"gamma": 2}, {}, 1, 2),
    ],
)
def test_a_falcon_joins_props_by_what_they_set(imported, first, second, brightness, gamma):
    models = [model("a", 1, 1, wire=first), model("b", 4, 1, wire=second)]
    table = imported(models, [ddp_controller("Yard", 6, Vendor="Falcon", Model="F16V4")])[0].outputs[1].table
    assert (table.brightness, table.gamma) == (brightness, gamma)


def test_the_matrix_of_a_controller_for_panels_is_left_out(tmp_path, bring_in):
    panels = ddp_controller("P5", 300, Vendor="FPP", Model="LED Panels")
    assert (
        "is a panel" in bring_in(write_show(tmp_path, [panels], [model("sign", 1, 0, (4, 4, 1), "Horiz Matrix")])).err
    )
