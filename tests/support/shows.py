"""Writes small show files, as xLights and FPP lay them out."""

import json
from xml.sax.saxutils import quoteattr

from tests.support.rigs import write_toml


def tag(element, *children, **attributes):
    written = "".join(f" {name}={quoteattr(str(value))}" for name, value in attributes.items())
    return f"<{element}{written}>{''.join(children)}</{element}>\n"


def ddp_controller(name, channels, keeps_numbers=0, **attributes):
    network = tag("network", NetworkType="DDP", MaxChannels=channels, KeepChannelNumbers=keeps_numbers, BaudRate=1)
    return tag("Controller", network, Name=name, Type="Ethernet", Protocol="DDP", **attributes)


YARD = [ddp_controller("Yard", 300)]


def sacn_controller(name, address, first, sizes):
    networks = (
        tag("network", NetworkType="E131", ComPort=address, BaudRate=first + n, MaxChannels=size)
        for n, size in enumerate(sizes)
        if size
    )
    return tag("Controller", *networks, Name=name, Type="Ethernet", Protocol="E131", IP=address)


def model(name, start, port, sizes=(1, 1, 1), kind="Single Line", wire=None, **attributes):
    """`wire` has the attributes of its connection."""
    attributes |= {f"parm{n}": size for n, size in enumerate(sizes, 1)}
    connection = tag("ControllerConnection", **{"Port": port, "Protocol": "ws2811"} | (wire or {}))
    return tag("model", connection, name=name, DisplayAs=kind, StartChannel=start, **attributes)


def write_show(folder, controllers, models):
    (show := folder / "show").mkdir(exist_ok=True)
    for name, root in (
        ("networks", tag("Networks", *controllers)),
        ("rgbeffects", tag("xrgb", tag("models", *models))),
    ):
        (show / f"xlights_{name}.xml").write_text(f'<?xml version="1.0" encoding="UTF-8"?>\n{root}', encoding="utf-8")
    return show


def board_with(folder, name, leds_by_port):
    """The --board option for WS2811 strings, whose LEDs show the bytes of the wire as they come."""
    strips = [{"port": port, "chip": "ws2811", "leds": leds} for port, leds in leds_by_port.items()]
    return ["--board", f"model://{write_toml(folder / f'{name}.toml', strip=strips)}"]


def fpp_file(folder, *ports, blocks=()):
    (path := folder / "co-pixelStrings.json").write_text(
        json.dumps({"channelOutputs": [{"type": "RPIWS281X", "enabled": 1, "outputs": ports}, *blocks]}),
        encoding="utf-8",
    )
    return path


def fpp_string(name, start, count, **keys):
    usual = {"groupCount": 0, "reverse": 0, "colorOrder": "RGB", "nullNodes": 0, "brightness": 100, "gamma": "1.0"}
    return {"description": name, "startChannel": start, "pixelCount": count, **usual, **keys}
