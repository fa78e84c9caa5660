"""One port of the board with a cable and its LEDs, in ngspice. It assumes:

- Bits of 300 and 867 ns in 1,200, read at 1.2, 2.05 and 2.9 V, by the Gen2 chip's datasheet. An edge that crosses more
  than once counts at its worst.
- A DIN that is rated to 0.5 V beyond its supply of 5 V, by the XL-3030's and XL-5050's datasheets. Its own diodes are
  left out.
- A translator of 7 to 22 Ω up and 9 to 17 Ω down, with thresholds of 1.5 and 3.5 V, by its datasheet.
- A rail of 4.7 to 5 V, no inductance in tracks or leads, and one port at a time.
- Cables without loss, which overstates ringing. No crosstalk, and no offset between grounds.
- An answering LED that drives high and low through 25 to 400 Ω. Captures of real LEDs show them driving both ways.
"""

from dataclasses import dataclass

import numpy as np

from tests.adapter import spice, wiring

NS_PER_M = 5
LUMP_M = 0.05
DIN_PF = 15  # the XL-3030's datasheet; the Gen2 chip's gives none
PIN_PF = 10  # SCES584B
TERMINAL_PF = 3
EDGE_NS = 1
HYSTERESIS_V = 0.35  # the XL-3030's datasheet


@dataclass(frozen=True)
class Cable:
    #: Pairs of a number of branches and their length in m. A single line is one branch.
    branches: tuple[tuple[int, float], ...]
    jumper_closed: bool
    ohms: float
    lead_m: float = 0
    #: A resistor on the strip, in front of DIN.
    din_ohms: float = 0


@dataclass(frozen=True)
class Driver:
    up_ohms: float
    down_ohms: float
    volts: float


def port_elements(layout, port, jumper_closed):
    """The parts between a port's translator pin and its terminal, on the nodes `pin`, `out` and `rail`."""
    out, ground = wiring.terminal(layout, str(port))["DAT"], wiring.supply_net(layout, "GND")
    nets = wiring.reach(wiring.having(layout, "Resistor"), {out}, {ground})
    ((chip, pin),) = [(chip, b) for chip in wiring.translators(layout) for b in wiring.A_OF_B if chip.nets[b] in nets]
    names = dict.fromkeys(nets, "jumper") | {out: "out", chip.nets[pin]: "pin"}
    names |= {ground: "0", chip.nets[wiring.VCCB[0]]: "rail"}
    parts = {name: part for name, part in layout.parts.items() if nets & set(part.nets.values()) and part is not chip}
    return spice.elements(parts, jumpers_closed=jumper_closed, names=names)


def _lead(cable):
    """In lumps, because ngspice's lines stall when their delay is about one time step."""
    lumps, delay_ns = round(cable.lead_m / LUMP_M), LUMP_M * NS_PER_M
    lines = ["Rterminal out lead0 1m", f"Rfork lead{lumps} fork 1m"]
    for i in range(lumps):
        lines += [f"Llead{i} lead{i} lead{i + 1} {delay_ns * cable.ohms}n"]
        lines += [f"Clead{i} lead{i + 1} 0 {delay_ns / cable.ohms}n"]
    return lines


def _circuit(layout, cable, branches, volts):
    lines = [*port_elements(layout, 0, cable.jumper_closed), f"Vrail rail 0 {volts}"]
    lines += [f"Cpin pin 0 {PIN_PF}p", f"Cout out 0 {TERMINAL_PF}p", *_lead(cable)]
    # Equal branches carry equal waves, so they are exactly one line of a lower impedance.
    for i, (count, metres) in enumerate(branches):
        # REL and ABS keep each reflection from adding a time step of its own.
        lines += [f"T{i} fork 0 end{i} 0 Z0={cable.ohms / count} TD={metres * NS_PER_M}n REL=1e6 ABS=1e12"]
        lines += [f"Rdin{i} end{i} din{i} {cable.din_ohms / count or '1m'}", f"Cdin{i} din{i} 0 {DIN_PF * count}p"]
    return lines


def _control(pulses):
    corners = [f"{start}n 0 {start + EDGE_NS}n 1 {end}n 1 {end + EDGE_NS}n 0" for start, end in pulses]
    return f"Vhigh high 0 PWL(0 0 {' '.join(corners)})"


def drive(layout, cable, driver, pulses, end_ns):
    """The translator's output current in A, and each group's voltage at DIN. Each has its own time in ns,
    which leaves out the cable's delay."""
    up, down = f"v(high) * v(rail, source) / {driver.up_ohms}", f"(1 - v(high)) * v(source) / {driver.down_ohms}"
    lines = [*_circuit(layout, cable, cable.branches, driver.volts), _control(pulses)]
    lines += [f"Bdriver 0 source I={up} - {down}", "Vmeter source pin 0"]
    probes = ["i(Vmeter)", *(f"v(din{i})" for i in range(len(cable.branches)))]
    delays = [NS_PER_M * (cable.lead_m + metres) for _, metres in cable.branches]
    seconds, amperes, *inputs = spice.run(lines, f"tran 0.5n {end_ns + max(delays)}n 0 0.5n", probes)
    ns = seconds * 1e9
    return (ns, amperes), [(ns - delay, volts) for delay, volts in zip(delays, inputs, strict=True)]


def answer(layout, cable, led_ohms, pulse, end_ns, *, lets_go=False):
    """The time in ns, the voltage at the translator and the current in its lower clamp, while one LED on the last
    branch sends a pulse."""
    *others, (count, metres) = cable.branches
    branches = [(1, metres), *others, *[(count - 1, metres)] * (count > 1)]
    current = "v(high) * (5 - v(din0))" if lets_go else "(5 * v(high) - v(din0))"
    lines = [*_circuit(layout, cable, branches, 5), _control([pulse]), f"Bled 0 din0 I={current} / {led_ohms}"]
    seconds, volts, amperes = spice.run(lines, f"tran 1n {end_ns}n 0 1n", ["v(pin)", "@d100a[id]"])
    return seconds * 1e9, volts, amperes


def widths(ns, volts, threshold, pulse, end_ns):
    """The shortest and the longest that a pulse may seem, if any of the crossings on an edge may be taken for it."""
    crossings = ns[np.flatnonzero(np.diff(volts > threshold))]
    rises = crossings[(crossings >= pulse[0] - EDGE_NS) & (crossings < pulse[1] - EDGE_NS)]
    falls = crossings[(crossings >= pulse[1] - EDGE_NS) & (crossings < end_ns - EDGE_NS)]
    if len(rises) % 2 == 0 or len(falls) % 2 == 0:
        return 0, np.inf  # it is lost, or runs into the next
    return falls[0] - rises[-1], falls[-1] - rises[0]


def count_edges(volts, threshold):
    outside = volts[abs(volts - threshold) > HYSTERESIS_V / 2]
    return np.count_nonzero(np.diff(outside > threshold))
