"""Measures what the strips answer, into the enumeration registers."""

from typing import Any

from amaranth import Cat, Module, Mux, Signal
from amaranth.lib import cdc, data, wiring
from amaranth.lib.wiring import In, Out

from .memory import BlockRam
from .pipeline import any_port, delayed
from .protocol import (
    CLASS_ROWS,
    CLASSES_PER_WORD,
    FEEDBACK_WIDTHS,
    FILTER_SAMPLES,
    ID_WIDTHS,
    JOB_HEADER,
    MAX_PULSES,
    PORTS,
    QUIET_STEPS,
    RECORD,
    ROW_WORDS,
    SLOTS,
    STUCK_STEPS,
    LineFault,
    Listen,
)

HEADER = data.StructLayout(JOB_HEADER.widths)
_RECORD = data.StructLayout(RECORD.widths)
_LINE = data.StructLayout(
    {
        "history": FILTER_SAMPLES - 1,
        "level": 1,
        "age": range(STUCK_STEPS + 1),  # steps since the filtered level last changed
        "risen": 1,
        "fallen": 1,
        "listening": 1,
    }
)


def _within(value: Any, bounds: range) -> Any:
    return (value >= bounds.start) & (value < bounds.stop)


class Capture(wiring.Component):
    """Samples each line once a step, in turn, and keeps a record of its pulses.

    Hold `start` for one step to open a listen on the ports that `header` names. A port is done once its
    line has been low for `QUIET_STEPS` or high for `STUCK_STEPS`;
    hold `stop` for one step to end the rest. `busy` follows the
    ports by one step. The two memories answer `address` in two cycles.
    """

    def __init__(self) -> None:
        super().__init__(
            {
                "pins": In(PORTS),
                "turn": In(range(PORTS)),
                "header": In(HEADER),
                "enable": In(1),
                "start": In(1),
                "stop": In(1),
                "busy": Out(1),
                "levels": Out(PORTS),
                "address": In(12),
                "record_data": Out(16),
                "class_data": Out(16),
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        header = self.header
        m.submodules.crossing = cdc.FFSynchronizer(self.pins, self.levels)
        m.submodules.lines = lines = BlockRam(_LINE, PORTS)
        m.submodules.drafts = drafts = BlockRam(_RECORD, PORTS)
        m.submodules.records = records = BlockRam(_RECORD, SLOTS * ROW_WORDS)
        m.submodules.classes = classes = BlockRam(16, CLASS_ROWS * ROW_WORDS, lanes=CLASSES_PER_WORD)

        # First stage: filter the line, and classify the time since its last edge.
        m.d.comb += [lines.read_address.eq(self.turn), drafts.read_address.eq(self.turn)]
        sample = delayed(m, self.levels.bit_select(self.turn, 1), 1, name="sample")
        samples = Cat(sample, lines.read_data.history)
        age = lines.read_data.age
        line = Signal(_LINE, reset_less=True)
        m.d.sync += [line.eq(lines.read_data), line.history.eq(samples)]
        record = Signal(_RECORD, reset_less=True)
        m.d.sync += record.eq(drafts.read_data)
        edge = delayed(m, Mux(lines.read_data.level, ~samples.any(), samples.all()), 1, name="edge")
        quiet = delayed(m, age == Mux(lines.read_data.level, STUCK_STEPS, QUIET_STEPS), 1, name="quiet")
        is_id = delayed(m, _within(age, ID_WIDTHS), 1, name="is_id")
        fitting = delayed(m, Cat(_within(age, w) for w in FEEDBACK_WIDTHS.values()), 1, name="fitting")
        row = delayed(m, drafts.read_data.count[3:] + header.class_row, 1, name="row")
        wanted = delayed(m, header.ports.bit_select(self.turn, 1), 2, name="wanted")
        enable, start, stop = (
            delayed(m, signal, 2, name=signal.name) for signal in (self.enable, self.start, self.stop)
        )

        # Second stage: the port's next state.
        new_line = Signal(_LINE, reset_less=True)
        new_record = Signal(_RECORD, reset_less=True)
        port = delayed(m, self.turn, 3, name="port")
        m.d.sync += [new_line.eq(line), new_record.eq(record), records.write.eq(0), classes.write.eq(0)]
        pulse_class = Cat(fitting[0] | fitting[2], fitting[1] | fitting[2])
        m.d.sync += classes.write_data.eq(pulse_class.replicate(CLASSES_PER_WORD))
        m.d.comb += classes.write_address.eq(Cat(port, delayed(m, row, 1, name="written_row")))

        def report(fault: LineFault) -> None:
            m.d.sync += new_record.faults[fault.bit_length() - 1].eq(1)

        def finish() -> None:
            m.d.sync += [new_line.listening.eq(0), records.write.eq(1)]

        with m.If(start | ~enable):
            m.d.sync += [new_line.eq(0), new_record.eq(0)]
            m.d.sync += [new_line.listening.eq(start & wanted), new_line.age.eq(1)]
        with m.Elif(line.listening & stop):
            report(LineFault.ENDLESS)
            finish()
        with m.Elif(line.listening & edge):
            m.d.sync += [new_line.level.eq(~line.level), new_line.age.eq(1), new_line.risen.eq(1)]
            with m.If(~line.risen):
                m.d.sync += new_record.delay.eq(line.age)
            with m.If(line.level):
                m.d.sync += new_line.fallen.eq(1)
                with m.If(~line.fallen):
                    m.d.sync += new_record.width.eq(line.age)
                feedback = header.listen == Listen.FEEDBACK
                with m.If(Mux(feedback, ~fitting.any(), ~is_id)):
                    report(LineFault.MALFORMED)
                with m.Elif(record.count >= MAX_PULSES):
                    report(LineFault.OVERFLOW)
                with m.Else():
                    m.d.sync += [new_record.answered.eq(1), new_record.count.eq(record.count + 1)]
                    with m.If(feedback):
                        m.d.sync += new_record.classes.eq(record.classes | fitting)
                        with m.If(row >= CLASS_ROWS):
                            report(LineFault.OVERFLOW)
                        with m.Else():
                            m.d.sync += classes.write.eq(1 << record.count[:3])
        with m.Elif(line.listening & quiet):
            finish()
            with m.If(line.level):
                report(LineFault.STUCK_HIGH)
        with m.Else():
            m.d.sync += new_line.age.eq(line.age + 1)

        for memory, value in ((lines, new_line), (drafts, new_record)):
            m.d.comb += [memory.write_address.eq(port), memory.write_data.eq(value), memory.write.eq(1)]
        m.d.comb += [records.write_address.eq(Cat(port, header.slot)), records.write_data.eq(new_record)]

        m.d.comb += self.busy.eq(any_port(m, new_line.listening, port))

        m.d.comb += [records.read_address.eq(self.address), classes.read_address.eq(self.address)]
        word = self.address[len(records.read_address) :][:2]
        m.d.sync += [
            self.record_data.eq(Cat(records.read_data.as_value(), Signal(16)).word_select(word, 16)),
            self.class_data.eq(classes.read_data),
        ]
        return m
