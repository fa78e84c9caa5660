"""The rules between `Link` and `JobQueue`: proved of the one, and assumed for the other."""

from amaranth import Signal

_STROBE_GAP = 3


class Intake:
    """Follows the job that is arriving, and hands each rule to `require`."""

    def __init__(self, proof, jobs, require):
        m = proof.m
        self.open, self.length = Signal(name="open"), Signal(16, name="length")
        #: Words so far, with the length.
        self.count = Signal(17, name="count")
        with m.If(jobs.begin):
            m.d.sync += [self.open.eq(1), self.length.eq(jobs.word), self.count.eq(1)]
        with m.If(jobs.append):
            m.d.sync += self.count.eq(self.count + 1)
        with m.If(jobs.commit):
            m.d.sync += self.open.eq(0)

        strobes = jobs.begin + jobs.append + jobs.commit
        since_strobe = proof.cycles_since(strobes != 0, most=_STROBE_GAP)
        require(strobes <= (since_strobe >= _STROBE_GAP))
        require(~proof.past(jobs.begin | jobs.append) | (jobs.word == proof.past(jobs.word)))
        require(~jobs.append | (self.open & (self.count <= self.length)))
        require(~jobs.commit | (self.open & (self.count == self.length + 1) & proof.past(jobs.fits)))
