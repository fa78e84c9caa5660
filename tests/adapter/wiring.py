"""Follows the board's nets from what is printed beside a terminal to the FPGA pin that a plug's pad meets."""

# From the iCEBreaker v1.0e's board file, seen from the top with PMOD 1A and 1B at the far edge: the x of each
# socket's leftmost pads, and what each pad leads to. The inner row of pads is the upper row of contacts.
SOCKETS = {
    37.32: {"inner": [4, 2, 47, 45, "GND", "3V3"], "outer": [3, 48, 46, 44, "GND", "3V3"]},
    60.18: {"inner": [43, 38, 34, 31, "GND", "3V3"], "outer": [42, 36, 32, 28, "GND", "3V3"]},
}
PITCH = 2.54

# The PW package in TI's SCES584B.
VCCA, DIR, OE, VCCB, GROUNDS = "1", "2", "22", ("23", "24"), ("11", "12", "13")
A_OF_B = {"21": "3", "20": "4", "19": "5", "18": "6", "17": "7", "16": "8", "15": "9", "14": "10"}


def having(layout, word):
    return [part for part in layout.parts.values() if word in part.footprint]


def translators(layout):
    return [part for part in layout.parts.values() if part.fields.get("MPN") == "SN74LVC8T245PWR"]


def plug_nets(layout):
    """Pairs of what the iCEBreaker has at a contact, and the adapter's net there. Pad numbers play no part."""
    pads = [(place, plug.nets[pin]) for plug in having(layout, "Pmod") for pin, place in plug.pads.items()]
    # The plugs point down the drawing, so their inner row is the higher one.
    corner = complex(min(place.real for place, _ in pads), max(place.imag for place, _ in pads))
    met = []
    for x, rows in SOCKETS.items():
        for row, y in ("inner", 0), ("outer", -PITCH):
            for column, signal in enumerate(rows[row]):
                contact = corner + complex(x - min(SOCKETS) + column * PITCH, y)
                met += [(signal, net) for place, net in pads if abs(place - contact) < 0.01]
    return met


def supply_net(layout, signal):
    return next(net for name, net in plug_nets(layout) if name == signal)


def terminal(layout, label):
    """The nets of the terminal nearest to a label, by the label nearest to each screw."""
    (place,) = [place for text, place in layout.labels if text == label]
    part = min(having(layout, "TerminalBlock"), key=lambda part: abs(sum(part.pads.values()) / 2 - place))
    others = [(text, place) for text, place in layout.labels if text != label]
    return {min(others, key=lambda other: abs(other[1] - pad))[0]: part.nets[pin] for pin, pad in part.pads.items()}


def reach(parts, start, stop):
    """The nets that these parts join to `start`, short of the nets in `stop`."""
    found = set(start)
    while more := {net for part in parts if found & (nets := set(part.nets.values())) for net in nets} - found - stop:
        found |= more
    return found


def fpga_pins_of_port(layout, port):
    resistors, ground = having(layout, "Resistor"), {supply_net(layout, "GND")}
    line = reach(resistors, {terminal(layout, str(port))["DAT"]}, ground)
    inputs = {chip.nets[a] for chip in translators(layout) for b, a in A_OF_B.items() if chip.nets[b] in line}
    return [signal for signal, net in plug_nets(layout) if net in inputs]


def miswired(layout, pins):
    """The names of the signals that do not arrive where `pins`, from the constraints, has them."""
    plugs, ground, power = plug_nets(layout), supply_net(layout, "GND"), supply_net(layout, "3V3")
    five_volts = reach(having(layout, "Fuse"), {terminal(layout, "5 V IN")["+5V"]}, set())
    wrong = []
    for port, pin in enumerate(pins["ports"]):
        if fpga_pins_of_port(layout, port) != [pin] or terminal(layout, str(port))["GND"] != ground:
            wrong.append(f"port {port}")
    for chip in translators(layout):
        if [signal for signal, net in plugs if net == chip.nets[DIR]] != [pins["dir"]]:
            wrong.append("DIR")
        if chip.nets[VCCA] != power or any(chip.nets[pin] not in five_volts for pin in VCCB):
            wrong.append("supply")
        if any(chip.nets[pin] != ground for pin in (OE, *GROUNDS)):
            wrong.append("ground")
    if any(net != {"GND": ground, "3V3": power}.get(signal, net) for signal, net in plugs):
        wrong.append("plug")
    return wrong


def exposed_to_five_volts(layout):
    """The iCEBreaker's contacts that any part but a translator joins to a terminal or to a translator's B side."""
    ground, chips = supply_net(layout, "GND"), translators(layout)
    sources = {net for part in having(layout, "TerminalBlock") for net in part.nets.values()}
    sources |= {chip.nets[pin] for chip in chips for pin in (*VCCB, *A_OF_B)}
    others = [part for part in layout.parts.values() if part not in chips + having(layout, "Pmod")]
    live = reach(others, sources - {ground}, {ground})
    return [signal for signal, net in plug_nets(layout) if net in live]
