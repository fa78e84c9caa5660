"""The whole controller, between its pads and its memory."""

from typing import Any

from amaranth import Module, Mux, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from .capture import Capture
from .job_queue import FETCH_LATENCY, JobQueue
from .link import Link
from .memory import RAM_PORT, BlockRam
from .pipeline import delayed
from .player import Player
from .ports import Ports
from .protocol import BLACKOUT_WORDS, MAGIC, PORTS, VERSION, Region, Register
from .spi import SpiTarget
from .watchdog import Watchdog


class Controller(wiring.Component):
    """Joins the components and maps the registers. The `sync` domain must run at `CLOCK_HZ`."""

    def __init__(self) -> None:
        super().__init__(
            {
                "sck": In(1),
                "cs_n": In(1),
                "mosi": In(1),
                "miso": Out(1),
                "levels": Out(PORTS),
                "drive": Out(1),
                "pins": In(PORTS),
                "dir": Out(1),
                "sync_in": In(1),
                "sync_out": Out(1),
                "ram": Out(RAM_PORT),
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        m.submodules.spi = spi = SpiTarget()
        m.submodules.link = link = Link()
        m.submodules.queue = queue = JobQueue()
        m.submodules.player = player = Player()
        m.submodules.ports = ports = Ports()
        m.submodules.capture = capture = Capture()
        m.submodules.watchdog = watchdog = Watchdog()
        m.submodules.blackout = blackout = BlockRam(16, BLACKOUT_WORDS)

        wiring.connect(m, spi.words, link.words)
        wiring.connect(m, link.jobs, queue.jobs)
        wiring.connect(m, queue.head, player.head)
        wiring.connect(m, queue.ram, wiring.flipped(self.ram))
        m.d.comb += [
            spi.sck.eq(self.sck),
            spi.cs_n.eq(self.cs_n),
            spi.mosi.eq(self.mosi),
            self.miso.eq(spi.miso),
            self.levels.eq(ports.levels),
            self.drive.eq(player.drive),
            self.dir.eq(player.dir),
            player.sync_in.eq(self.sync_in),
            self.sync_out.eq(player.sync_out),
            ports.base.eq(player.base),
            ports.dither.eq(player.header.dither),
            capture.header.eq(player.header),
            capture.stop.eq(player.capture.stop),
            capture.pins.eq(self.pins),
            watchdog.step.eq(player.step),
            watchdog.fed.eq(link.verdicts.good),
            watchdog.served.eq(player.blackout),
            player.blackout_due.eq(watchdog.due),
        ]
        for unit, control in ((ports, player.ports), (capture, player.capture)):
            m.d.comb += [
                unit.turn.eq(player.turn),
                unit.enable.eq(control.enable),
                unit.start.eq(control.start),
                control.busy.eq(unit.busy),
            ]

        # The player fetches only while the ports are idle, so the two never meet.
        address = Mux(player.fetch.request, player.fetch.address, ports.fetch.address)
        blackout_word = delayed(m, blackout.read_data, FETCH_LATENCY - 1, name="blackout_word")
        word = Mux(player.blackout, blackout_word, queue.fetch.data)
        m.d.comb += [
            queue.fetch.request.eq(player.fetch.request | ports.fetch.request),
            queue.fetch.address.eq(address),
            blackout.read_address.eq(address),
            player.fetch.data.eq(word),
            ports.fetch.data.eq(word),
        ]

        def counter(strobe: Any) -> Signal:
            count = Signal(16, name=f"{strobe.name}_count")
            with m.If(strobe):
                m.d.sync += count.eq(count + 1)
            return count

        registers = {
            Register.MAGIC_LOW: int.from_bytes(MAGIC[:2], "little"),
            Register.MAGIC_HIGH: int.from_bytes(MAGIC[2:], "little"),
            Register.VERSION: VERSION,
            Register.SESSION: Signal(16, name="session"),
            Register.ACCEPTED: queue.jobs.accepted,
            Register.PLAYED: queue.played,
            Register.FREE: queue.free,
            Register.ALONE: player.alone,
            Register.CORRUPT: counter(link.verdicts.corrupt),
            Register.CUT: counter(link.verdicts.cut),
            Register.REFUSED: counter(link.verdicts.refused),
            Register.OUT_OF_ORDER: counter(link.verdicts.out_of_order),
            Register.WATCHDOG_MS: watchdog.timeout_ms,
            Register.WATCHDOG_TRIPS: counter(watchdog.trip),
            Register.SYNC_MISSED: counter(player.sync_missed),
            Register.PINS: capture.levels,
        }
        bus = link.bus
        offset, region = bus.address[:12], bus.address[12:]
        register_data = Signal(16)
        with m.Switch(offset[:4]):
            for register, value in registers.items():
                with m.Case(register):
                    m.d.sync += register_data.eq(value)
                    if register in (Register.SESSION, Register.WATCHDOG_MS):
                        with m.If(bus.write & (region == Region.REGISTERS >> 12)):
                            m.d.sync += value.eq(bus.write_data)

        m.d.comb += [
            capture.address.eq(offset),
            blackout.write_address.eq(offset),
            blackout.write_data.eq(bus.write_data),
            blackout.write.eq(bus.write & (region == Region.BLACKOUT >> 12)),
        ]
        readable = {
            Region.REGISTERS: register_data,
            Region.RECORDS: capture.record_data,
            Region.CLASSES: capture.class_data,
        }
        m.d.sync += bus.read_data.eq(0)
        for start, value in readable.items():
            with m.If(region == start >> 12):
                m.d.sync += bus.read_data.eq(value)
        return m
