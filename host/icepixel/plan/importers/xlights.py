"""One controller of an xLights show, set up as xLights would upload it."""

from collections import defaultdict
from dataclasses import replace
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np

from icepixel_common.userfile import normal_name, suggest

from ...errors import Error
from .setup import ControllerSetup, Options, Prop, String
from .xlights_models import Model, StartChannels, Unusable, read_models
from .xlights_networks import Controller, read_controllers
from .xlights_shapes import places_of
from .xml_file import Attributes

NETWORKS, LAYOUT = "xlights_networks.xml", "xlights_rgbeffects.xml"
#: These vendors' controllers join a model that agrees with the one before it to that one's string.
_JOINING_VENDORS = ("Falcon", "Advatek", "Minleon")
_JOINED = {"order", "group", "brightness", "gamma"}
_SERIAL = ("dmx", "opendmx", "lor", "renard", "pixelnet", "genericserial", "pwm")


def read_show(folder: Path, wanted: str | None) -> ControllerSetup:
    notes: list[str] = []
    controllers = read_controllers(folder / NETWORKS, notes)
    controller = _choose(controllers, wanted, folder / NETWORKS)
    models = read_models(folder / LAYOUT, notes)
    setup = ControllerSetup(controller.name, controller.channels, controller.input(), True, notes=notes)
    if controller.problem:
        notes.append(f"{controller.problem} Change it to DDP.")

    channels, given = StartChannels(models, controllers), {}
    for model in models:
        try:
            starts = [start - controller.start for start in channels.of(model)]
        except Unusable as problem:
            if model.keys.text("Controller") in ("", controller.name):
                setup.leave_out(model.name, f"has {problem}")
                port, protocol = model.port_and_protocol
                if port > 0 and not protocol.startswith(_SERIAL):
                    notes.append(f"If {model.name!r} is on the wire of its port {port}, the props behind it are off.")
            continue
        if not any(0 <= start < controller.channels for start in starts):
            continue
        if reason := _why_not(model):
            setup.leave_out(model.name, reason)
            continue
        prop = _within(Prop(model.name, _strings(model, starts, controller), places_of(model)), setup)
        setup.props += [prop] * bool(prop.strings)
        given[prop] = set(_options(model))
    setup.props.sort(key=lambda prop: prop.strings[0].start)
    _follow_ports(setup, given, controller.settings)
    return setup


def _choose(controllers: list[Controller], wanted: str | None, path: Path) -> Controller:
    by_name = {normal_name(controller.name): controller for controller in controllers}
    if wanted is None and len(controllers) == 1:
        return controllers[0]
    if wanted is not None:
        if normal_name(wanted) not in by_name:
            raise Error(f"{path} has no controller {wanted!r}. {suggest(wanted, by_name)}")
        return by_name[normal_name(wanted)]
    if not controllers:
        raise Error(f"{path} has no controller. Add one in xLights, with the protocol DDP.")
    rows = "".join(f"\n  {each.name!r}: {each.protocol[:40]!r}, {each.channels:,} channels" for each in controllers)
    raise Error(f"The show has several controllers. Choose one with --controller:{rows}")


def _why_not(model: Model) -> str | None:
    port, protocol = model.port_and_protocol
    if protocol.startswith(_SERIAL) or (model.kind == "Dmx" and not protocol):
        return "is for DMX or another serial port"
    if "matrix" in protocol:
        return "is a panel or a screen"
    if port < 1:
        return "has no port in xLights"
    if model.connection.whole("SmartRemote"):
        return "is behind a smart receiver"
    if model.columns not in (1, 3, 4, 5):
        return "has nodes of a size that no pixel has"
    return None


def _options(model: Model) -> dict[str, Any]:
    """Those that the model sets."""
    keys = model.connection
    every: dict[str, tuple[tuple[str, ...], Any]] = {
        "order": (("colorOrder",), keys.text("colorOrder").strip().upper()),
        "start_nulls": (("nullNodes",), max(0, keys.whole("nullNodes"))),
        "end_nulls": (("endNullNodes",), max(0, keys.whole("endNullNodes"))),
        "group": (("groupCount",), max(1, keys.whole("groupCount"))),
        "zigzag": (("ZigZag", "zigZag"), max(1, keys.whole("ZigZag", "zigZag"))),
        "reverse": (("Reverse", "reverse"), bool(keys.whole("Reverse", "reverse"))),
        "brightness": (("Brightness", "brightness"), keys.whole("Brightness", "brightness") / 100),
        "gamma": (("gamma",), keys.real("gamma")),
    }
    return {option: value for option, (names, value) in every.items() if keys.text(*names).strip()}


def _strings(model: Model, starts: list[int], controller: Controller) -> list[String]:
    port, protocol = model.port_and_protocol
    options = Options(protocol or "ws2811")
    if (settings := controller.settings).text("FullxLightsControl").upper() == "TRUE":
        brightness = settings.whole("DefaultBrightnessUnderFullControl", default=100) / 100
        options = replace(
            options, brightness=brightness, gamma=settings.real("DefaultGammaUnderFullControl", default=1)
        )
    options = replace(options, **_options(model))
    joined = len(starts) if model.is_one_wire else max(1, model.connection.whole("ts"))
    wires = max(1, len(starts) // joined)
    strings = []
    for wire in range(wires):
        part = slice(wire * joined, (wire + 1) * joined if wire < wires - 1 else None)
        leds = sum(model.strings[part]) * options.group
        strings += [String(port - 1 + wire, min(starts[part]), leds, model.columns, options)] * (leds > 0)
    return strings


def _within(prop: Prop, setup: ControllerSetup) -> Prop:
    """Without the strings that start on other controllers."""
    ours = [0 <= string.start < setup.channels for string in prop.strings]
    strings = [_cut(string, setup.channels) for string in compress(prop.strings, ours)]
    if strings != prop.strings:
        setup.notes.append(f"{prop.name!r} reaches beyond the controller's channels, so some of its LEDs stay dark.")
    places = None if prop.places is None else prop.places[np.repeat(ours, [string.pixels for string in prop.strings])]
    return Prop(prop.name, strings, places)


def _cut(string: String, channels: int) -> String:
    """LEDs beyond the controller's channels get no data, and so are nulls."""
    options = string.options
    leds = (channels - string.start) // string.columns * options.group
    if options.reverse or not 0 < leds < string.leds:
        return string
    return replace(string, leds=leds, options=replace(options, end_nulls=options.end_nulls + string.leds - leds))


def _follow_ports(setup: ControllerSetup, given: dict[Prop, set[str]], controller: Attributes) -> None:
    """On a port, models follow each other by their channels, and one that overlaps the one before is left out."""
    ports: dict[int, list[tuple[Prop, int]]] = defaultdict(list)
    for prop in setup.props:
        for index, string in enumerate(prop.strings):
            ports[string.port].append((prop, index))
    shadows = set()
    for members in ports.values():
        earlier: list[String] = []
        for prop, index in sorted(members, key=lambda m: ((s := m[0].strings[m[1]]).start, -s.stop)):
            string = prop.strings[index]
            if prop in shadows or (earlier and string.start < earlier[-1].stop):
                shadows.add(prop)
                continue
            if earlier:
                options = replace(string.options, **_inherited(string, given[prop], earlier, controller))
                string = prop.strings[index] = replace(string, options=options, leds=string.pixels * options.group)
            earlier.append(string)
    for prop in [prop for prop in setup.props if prop in shadows]:
        setup.props.remove(prop)
        setup.leave_out(prop.name, "has the channels of another model on its port")


def _inherited(string: String, given: set[str], earlier: list[String], controller: Attributes) -> dict[str, Any]:
    """The options that xLights' upload takes from the `earlier` strings of the port."""
    vendor, before = controller.text("Vendor"), earlier[-1].options
    if vendor not in _JOINING_VENDORS:
        return {}
    agrees = all(key in _JOINED and getattr(string.options, key) == getattr(before, key) for key in given)
    if agrees and string.start == earlier[-1].stop and not (before.reverse or before.end_nulls or before.zigzag > 1):
        source, keys = before, _JOINED
    elif vendor == "Falcon" and controller.text("Model").endswith(("V4", "V5")):
        source, keys = before, {"order", "reverse", "group"}
    else:
        source, keys = earlier[0].options, {"order", "reverse", "brightness", "gamma"}
    return {key: getattr(source, key) for key in keys - given}
