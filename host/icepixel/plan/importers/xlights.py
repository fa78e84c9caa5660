"""One controller of an xLights show, set up as xLights would upload it."""

from collections import defaultdict
from dataclasses import replace
from functools import partial
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np

from icepixel_common.userfile import normal_name, suggest

from ...errors import Error
from ..schema import MAX_CHANNELS
from .setup import SMART_RECEIVER, ControllerSetup, Options, Places, Prop, Reason, String
from .vendors import Member, as_uploaded
from .xlights_models import Model, StartChannels, Unusable, read_models
from .xlights_networks import Controller, read_controllers
from .xlights_shapes import places_of

NETWORKS, LAYOUT = "xlights_networks.xml", "xlights_rgbeffects.xml"
_SERIAL = ("dmx", "opendmx", "lor", "renard", "pixelnet", "genericserial", "pwm")
_MOST_LISTED = 200
#: The attributes of a connection that are read, or that only go with a serial port or a smart receiver.
_KNOWN = {
    *("port", "protocol", "ts", "colororder", "nullnodes", "endnullnodes", "groupcount", "zigzag", "reverse"),
    *("brightness", "gamma", "channel", "speed", "smartremote", "smartremotetype", "srmaxcascade", "srcascadeonport"),
}
_KEEP_A_CONTROLLER = "Keep a controller for it."
_PANEL = Reason("is a panel or a screen", _KEEP_A_CONTROLLER)
_NO_PIXELS = Reason(
    "has no port, and lights as a whole or in one colour",
    "If it is made of pixels, give it a port or the string type RGB Nodes in xLights.",
)
_SHADOW = Reason(
    "has the channels of another model", "If it has LEDs of its own, give it a port of its own in xLights."
)
_ELSEWHERE = Reason("starts outside this controller's channels", "Set its start channel again in xLights.")


class SeveralControllers(Error):
    def __init__(self, controllers: list[Controller]) -> None:
        #: Each one's name, and what tells it from the others.
        self.listing = [
            (each.name, f"{each.protocol[:40]!r}, {each.channels:,} channels") for each in controllers[:_MOST_LISTED]
        ]
        rows = "".join(f"\n  {name!r}: {about}" for name, about in self.listing)
        super().__init__(f"The show has several controllers. Choose one with --controller:{rows}")


def read_show(networks: Path, layout: Path, wanted: str | None) -> ControllerSetup:
    controllers = read_controllers(networks)
    controller = _choose(controllers, wanted, networks)
    models = read_models(layout)
    setup = ControllerSetup(controller.name, controller.channels, controller.start, controller.input())
    setup.notes += controller.settings.notes
    if controller.problem:
        setup.notes.append(f"{controller.problem} Change it to DDP.")

    channels, given = StartChannels(models, controllers), {}
    for model in models:
        if starts := _starts(model, channels, controller, setup):
            prop = _within(model, _strings(model, starts, controller), setup)
            if prop.strings:
                setup.props.append(prop)
            given[prop] = set(_options(model))
            for name in model.connection.names_set():
                if name.lower() not in _KNOWN:
                    setup.ignore(name, model.name)
            setup.notes += model.keys.notes + model.connection.notes
    setup.props.sort(key=lambda prop: (prop.strings[0].start, -prop.strings[-1].stop))
    _follow_ports(setup, given, controller)
    _drop_shadows(setup)
    return setup


def _starts(model: Model, channels: StartChannels, controller: Controller, setup: ControllerSetup) -> list[int]:
    """Of its strings, on the canvas. There are none if it is another controller's, or is left out."""
    named = model.keys.text("Controller")
    try:
        starts = [start - controller.start for start in channels.of(model)]
    except Unusable as problem:
        if named in ("", controller.name):
            setup.leave_out(model.name, Reason(f"has {problem}", "Mend that in xLights."))
            port, protocol = model.port_and_protocol
            if port > 0 and not protocol.startswith(_SERIAL):
                setup.notes.append(f"If {model.name!r} is on the wire of its port {port}, the props behind it are off.")
        return []
    if not any(0 <= start < controller.channels for start in starts):
        reaches_in = any(
            start < 0 < start + nodes * model.columns for start, nodes in zip(starts, model.strings, strict=True)
        )
        if reaches_in or named == controller.name:
            setup.leave_out(model.name, _ELSEWHERE)
        return []
    if reason := _PANEL if "LED Panels" in controller.settings.text("Model") else _why_not(model):
        setup.leave_out(model.name, reason)
        return []
    return starts


def _choose(controllers: list[Controller], wanted: str | None, path: Path) -> Controller:
    by_name = {normal_name(controller.name): controller for controller in controllers}
    if wanted is None and len(controllers) == 1:
        return controllers[0]
    if wanted is not None:
        if normal_name(wanted) not in by_name:
            raise Error(f"{path} has no controller {wanted!r}. {suggest(wanted, list(by_name)[:_MOST_LISTED])}")
        return by_name[normal_name(wanted)]
    if not controllers:
        raise Error(f"{path} has no controller. Add one in xLights, with the protocol DDP.")
    raise SeveralControllers(controllers)


def _why_not(model: Model) -> Reason | None:
    port, protocol = model.port_and_protocol
    # A prop of pixels is often left with a serial protocol that it never had a port for.
    has_pixels = model.has_nodes and model.columns > 1 and model.kind not in ("Image", "Label")
    if (protocol.startswith(_SERIAL) and (port > 0 or not has_pixels)) or (model.kind == "Dmx" and not protocol):
        return Reason("is for DMX or another serial port", _KEEP_A_CONTROLLER)
    if "matrix" in protocol:
        return _PANEL
    if port < 1 and not has_pixels:
        return _NO_PIXELS
    if port > 0 and model.connection.whole("SmartRemote"):
        return SMART_RECEIVER
    if model.columns not in (1, 3, 4, 5):
        return Reason("has nodes of a size that no pixel has", "Choose another string type in xLights.")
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
    options = Options(protocol) if protocol and not protocol.startswith(_SERIAL) else Options()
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
        start, own_port = min(starts[part]), port - 1 + wire if port > 0 else None
        if leds > 0:
            strings.append(String(own_port, start, leds, model.columns, options, rank=start))
    return strings


def _within(model: Model, strings: list[String], setup: ControllerSetup) -> Prop:
    """Without the strings that start on other controllers."""
    ours = [0 <= string.start < setup.channels for string in strings]
    cut = [_cut(string, setup.channels) for string in compress(strings, ours)]
    if cut != strings:
        setup.notes.append(f"{model.name!r} reaches beyond the controller's channels, so some of its LEDs stay dark.")
    return Prop(model.name, cut, partial(_places, model, ours, [string.pixels for string in strings]))


def _places(model: Model, ours: list[bool], pixels: list[int]) -> Places | None:
    """Not for the little that we may have of a huge model."""
    places = places_of(model) if sum(pixels) <= 100 * sum(compress(pixels, ours)) else None
    return None if places is None else places[np.repeat(ours, pixels)]


def _cut(string: String, channels: int) -> String:
    """LEDs beyond the controller's channels get no data, and so are nulls."""
    options = string.options
    leds = (channels - string.start) // string.columns * options.group
    if options.reverse or not 0 < leds < string.leds:
        return string
    return replace(string, leds=leds, options=replace(options, end_nulls=options.end_nulls + string.leds - leds))


def _follow_ports(setup: ControllerSetup, given: dict[Prop, set[str]], controller: Controller) -> None:
    """On a port, models follow each other by their channels, and one that overlaps the one before is left out."""
    ports: dict[int, list[tuple[Prop, int]]] = defaultdict(list)
    for prop in setup.props:
        for index, string in enumerate(prop.strings):
            if string.port is not None:
                ports[string.port].append((prop, index))
    shadows = set()
    for places in ports.values():
        members: dict[tuple[Prop, int], Member] = {}
        end = 0
        for prop, index in sorted(places, key=lambda place: ((s := place[0].strings[place[1]]).start, -s.stop)):
            if prop in shadows or prop.strings[index].start < end:
                shadows.add(prop)
            else:
                members[prop, index], end = Member(prop, prop.strings[index], given[prop]), prop.strings[index].stop
        strings = as_uploaded(list(members.values()), controller.settings, setup) if members else []
        for (prop, index), string in zip(members, strings, strict=True):
            prop.strings[index] = string
    _leave_out(setup, shadows)


def _drop_shadows(setup: ControllerSetup) -> None:
    """A model without a port that only repeats others' channels is another view of their LEDs."""
    if all(prop.strings[0].port is not None for prop in setup.props):
        return
    is_used, shadows = np.zeros(min(setup.channels, MAX_CHANNELS), bool), set()
    by_right = sorted(setup.props, key=lambda prop: (prop.strings[0].port is None, -sum(s.leds for s in prop.strings)))
    for prop in by_right:
        spans = [is_used[string.start : string.stop] for string in prop.strings]
        if prop.strings[0].port is None and all(span.all() for span in spans):
            shadows.add(prop)
        for span in spans:
            span[:] = True
    _leave_out(setup, shadows)


def _leave_out(setup: ControllerSetup, shadows: set[Prop]) -> None:
    for prop in filter(shadows.__contains__, setup.props):
        setup.leave_out(prop.name, _SHADOW)
    setup.props = [prop for prop in setup.props if prop not in shadows]
