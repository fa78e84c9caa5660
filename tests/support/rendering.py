"""A pipeline and a power budget, without any board."""

import numpy as np

from icepixel.render.budget import PowerBudget
from icepixel.render.pipeline import Pipeline
from icepixel.render.power import PowerFacts


class Renderer:
    def __init__(self, plan):
        self.plan, self.pipeline, self.budget = plan, Pipeline(plan, plan.colour), PowerBudget()
        self.push, self._pictures = self.pipeline.push, []
        self.place([{}] * len(plan.outputs))

    def place(self, changes):
        """Strips on a Y-cable latch one by one, and the others board by board, but for each one's `changes`."""
        facts = {}
        for output, own in zip(self.plan.outputs, changes, strict=True):
            shared = self.plan.shares_its_port(output)
            usual = PowerFacts(output, output.supply, latches_with=None if shared else output.board, gain_counts=shared)
            facts[output.name] = usual._replace(**own)
        self.budget.track(self.plan.supplies, facts, self._pictures)
        self.pipeline.weigh(self.budget.limiter.weights)

    def render(self, now_ns, frame_ns):
        number = self.budget.start_frame()
        self._pictures = self.pipeline.render(now_ns, frame_ns, self.budget)
        return number, self._pictures

    def confirm(self, numbers):
        self.budget.confirm(np.broadcast_to(numbers, len(self.plan.outputs)))
