"""The ring of jobs."""

from typing import Any

from amaranth import Cat, Module, Signal
from amaranth.lib import fifo, wiring
from amaranth.lib.wiring import In, Out

from .link import JOB_INTAKE
from .memory import RAM_LATENCY, RAM_PORT
from .pipeline import delayed

#: Reads of the queue are never stalled: `data` follows `request` by `FETCH_LATENCY` cycles.
FETCH = wiring.Signature({"request": Out(1), "address": Out(16), "data": In(16)})
FETCH_LATENCY = RAM_LATENCY + 1

#: The oldest job, which is stored at `address` as its length and then its payload. Two cycles after `length`,
#: `followed` says whether another job is ready behind it. `played` counts it, and `release` frees its words.
HEAD = wiring.Signature(
    {"ready": Out(1), "address": Out(16), "length": In(16), "followed": Out(1), "played": In(1), "release": In(1)}
)


class JobQueue(wiring.Component):
    """Stores a job beyond the ring's tail as it arrives, and moves the tail only on `commit`.

    Fetches own the memory, because the wire cannot wait; writes wait in a FIFO for a free cycle.
    `fits` falls for a job that is larger than the free space, or that overran the FIFO.
    """

    def __init__(self, *, address_bits: int = 16, fifo_depth: int = 128) -> None:
        if not 2 <= address_bits <= 16:
            raise ValueError(f"address_bits must be 2 to 16, not {address_bits}")
        self._address_bits = address_bits
        self.writes = fifo.SyncFIFOBuffered(width=16 + address_bits, depth=fifo_depth)
        self.oldest = Signal(address_bits)
        self.tail = Signal(address_bits)
        #: The tail as the reader may know it: everything before it has left the FIFO.
        self.stored = Signal(address_bits)
        self.cursor = Signal(address_bits)
        super().__init__(
            {
                "jobs": In(JOB_INTAKE),
                "head": Out(HEAD),
                "fetch": In(FETCH),
                "ram": Out(RAM_PORT),
                "played": Out(16),
                "free": Out(address_bits),
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        jobs, head, ram = self.jobs, self.head, self.ram
        oldest, tail, stored, cursor = self.oldest, self.tail, self.stored, self.cursor
        m.submodules.writes = writes = self.writes

        m.d.sync += self.free.eq(oldest + ~tail)
        store = Signal()
        m.d.sync += store.eq(jobs.begin | jobs.append)
        with m.If(jobs.begin):
            m.d.sync += [cursor.eq(tail), jobs.fits.eq(jobs.word < self.free)]
        with m.If(store & jobs.fits):
            m.d.comb += writes.w_en.eq(1)
            m.d.sync += [cursor.eq(cursor + 1), jobs.fits.eq(writes.w_rdy)]
        with m.If(jobs.commit):
            m.d.sync += [tail.eq(cursor), jobs.accepted.eq(jobs.accepted + 1)]
        with m.If(writes.level == 0):
            m.d.sync += stored.eq(tail)

        m.d.comb += [
            writes.w_data.eq(Cat(jobs.word, cursor)),
            writes.r_en.eq(~self.fetch.request),
            self.fetch.data.eq(ram.read_data),
            head.address.eq(oldest),
        ]
        m.d.sync += [
            ram.write.eq(writes.r_en & writes.r_rdy),
            ram.write_data.eq(writes.r_data[:16]),
            ram.address.eq(writes.r_data[16:]),
            head.ready.eq(oldest != stored),
        ]
        with m.If(self.fetch.request):
            m.d.sync += ram.address.eq(self.fetch.address[: self._address_bits])

        behind_head = (oldest - ~head.length)[: self._address_bits]
        m.d.sync += head.followed.eq(delayed(m, behind_head, 1, name="behind_head") != stored)
        with m.If(head.release):
            m.d.sync += oldest.eq(behind_head)
        with m.If(head.played):
            m.d.sync += self.played.eq(self.played + 1)
        return m
