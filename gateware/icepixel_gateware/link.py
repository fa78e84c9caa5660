"""Packets: checks what the host sends, and answers its reads."""

from enum import IntEnum
from typing import Any

from amaranth import Module, Signal
from amaranth.lib import crc, wiring
from amaranth.lib.wiring import In, Out

from .protocol import JOB_HEAD_WORDS, Packet
from .spi import WORDS

#: A job on its way into the queue. Each strobe comes with `word`: `begin` with the job's length,
#: `append` with its payload. `commit` says that the CRC was right.
JOB_INTAKE = wiring.Signature(
    {"word": Out(16), "begin": Out(1), "append": Out(1), "commit": Out(1), "fits": In(1), "accepted": In(16)}
)

#: `read_data` follows `address` by `BUS_LATENCY` cycles.
BUS = wiring.Signature({"address": Out(16), "write": Out(1), "write_data": Out(16), "read_data": In(16)})
BUS_LATENCY = 3

#: One strobe for each packet.
VERDICTS = wiring.Signature(
    {"good": Out(1), "corrupt": Out(1), "cut": Out(1), "refused": Out(1), "out_of_order": Out(1)}
)


class Expect(IntEnum):
    NOTHING = 0
    ARGUMENT = 1
    LENGTH = 2
    PAYLOAD = 3
    CRC_LOW = 4
    CRC_HIGH = 5


class Link(wiring.Component):
    """Acts on a packet only once its CRC has matched. Words must be at least 12 cycles apart.

    A packet that was cut short is counted when the next one starts. Jobs are taken only in
    sequence, so that after a rejected one the host can send the rest again without doubling any.
    """

    def __init__(self) -> None:
        super().__init__({"words": In(WORDS), "jobs": Out(JOB_INTAKE), "bus": Out(BUS), "verdicts": Out(VERDICTS)})

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        words, jobs, bus, verdicts = self.words, self.jobs, self.bus, self.verdicts
        m.submodules.crc = checksum = crc.catalog.CRC32_ISO_HDLC(data_width=16).create()

        expect = Signal(Expect)
        is_job = Signal()
        is_read = Signal()
        is_write = Signal()
        in_order = Signal()
        long_enough = Signal()
        low_matched = Signal()
        remaining = Signal(16)
        # The last payload word: a write's value, or how many words a read has yet to answer.
        value = Signal(16)
        checked = Signal()
        answering = Signal()
        crc_low_sent = Signal()
        answer_due = Signal(BUS_LATENCY)

        strobes = [checksum.start, checksum.valid, jobs.begin, jobs.append, jobs.commit, bus.write, checked]
        strobes += [getattr(verdicts, name) for name in VERDICTS.members]
        m.d.sync += [strobe.eq(0) for strobe in strobes]
        m.d.sync += answer_due.eq(answer_due << 1)
        m.d.comb += [jobs.word.eq(words.data), bus.write_data.eq(value)]

        def add_to_crc(word: Any) -> None:
            m.d.sync += [checksum.data.eq(word), checksum.valid.eq(1)]

        with m.If(words.strobe & words.first):
            add_to_crc(words.data)
            m.d.sync += [
                checksum.start.eq(1),
                verdicts.cut.eq(expect != Expect.NOTHING),
                is_job.eq(words.data == Packet.JOB),
                is_read.eq(words.data == Packet.READ),
                is_write.eq(words.data == Packet.WRITE),
                expect.eq(Expect.ARGUMENT),
                answering.eq(0),
                words.reply.eq(0),
            ]
        with m.Elif(words.strobe), m.Switch(expect):
            with m.Case(Expect.ARGUMENT):
                add_to_crc(words.data)
                m.d.sync += [
                    bus.address.eq(words.data),
                    in_order.eq(words.data == jobs.accepted),
                    expect.eq(Expect.LENGTH),
                ]
            with m.Case(Expect.LENGTH):
                add_to_crc(words.data)
                m.d.sync += [
                    remaining.eq(words.data),
                    long_enough.eq(words.data > JOB_HEAD_WORDS),
                    jobs.begin.eq(is_job),
                    expect.eq(Expect.PAYLOAD),
                ]
                with m.If(words.data == 0):
                    m.d.sync += [verdicts.corrupt.eq(1), expect.eq(Expect.NOTHING)]
            with m.Case(Expect.PAYLOAD):
                add_to_crc(words.data)
                m.d.sync += [value.eq(words.data), remaining.eq(remaining - 1), jobs.append.eq(is_job)]
                with m.If(remaining == 1):
                    m.d.sync += expect.eq(Expect.CRC_LOW)
            with m.Case(Expect.CRC_LOW):
                m.d.sync += [low_matched.eq(words.data == checksum.crc[:16]), expect.eq(Expect.CRC_HIGH)]
            with m.Case(Expect.CRC_HIGH):
                matched = low_matched & (words.data == checksum.crc[16:])
                m.d.sync += [checked.eq(matched), verdicts.corrupt.eq(~matched), expect.eq(Expect.NOTHING)]
            with m.Default():
                m.d.sync += answer_due[0].eq(answering)

        with m.If(checked):
            m.d.sync += verdicts.good.eq(1)
            with m.If(is_read):
                m.d.sync += [answering.eq(1), crc_low_sent.eq(0), answer_due[0].eq(1)]
            with m.Elif(is_write):
                m.d.sync += bus.write.eq(1)
            with m.Elif(is_job & ~in_order):
                m.d.sync += verdicts.out_of_order.eq(1)
            with m.Elif(is_job & long_enough & jobs.fits):
                m.d.sync += jobs.commit.eq(1)
            with m.Else():
                m.d.sync += verdicts.refused.eq(1)

        with m.If(answer_due[-1]):
            with m.If(value != 0):
                add_to_crc(bus.read_data)
                m.d.sync += [
                    words.reply.eq(bus.read_data),
                    bus.address.eq(bus.address + 1),
                    value.eq(value - 1),
                ]
            with m.Elif(~crc_low_sent):
                m.d.sync += [words.reply.eq(checksum.crc[:16]), crc_low_sent.eq(1)]
            with m.Else():
                m.d.sync += [words.reply.eq(checksum.crc[16:]), answering.eq(0)]
        return m
