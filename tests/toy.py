"""A tiny problem and prior, on which the released checkpoint was made, and a chain to look into."""

import torch

from helpers import CPU
from pnpbench import Prior, Problem
from pnpbench.chains.loop import Chain
from pnpbench.execution.judge import Judge
from pnpbench.scoring import diagnostics
from pnpbench.scoring.recorder import Recorder
from pnpbench.solving.core import check_chain
from pnpbench_plugins.operators.identity import Identity

SHAPE = (1, 8, 9)
PROBLEM = Problem(torch.full((1, *SHAPE), 5.0), Identity().build(SHAPE, CPU), 10)
WATCH = (torch.full((1, *SHAPE), 0.5), lambda mean: {"psnr": float(mean.mean())})


def prior():
    return Prior(lambda x, _: 0.25 + x / 2 + x.roll(1, -1) / 100, equivariant=True)


class Followed(Chain):
    """With its recorder, and with a judge if `watch` gives a truth and a score."""

    def __init__(self, sampler, problem, prior, seed, watch=None):
        super().__init__(sampler, problem, prior, seed)
        self.recorder = Recorder(histories="all" if watch else "none")
        self.judge = Judge(self, *watch) if watch else None

    def run(self, checkpoint=None, progress=None):
        super().run([self.recorder, *filter(None, [self.judge])], checkpoint, progress)
        check_chain(self, self.recorder)
        if self.judge:
            self.quality = self.judge.columns(self.recorder, self.target.problem.start()[0])
            self.curve = self.judge.curve
        return self.recorder

    def mixing(self):
        return diagnostics.mixing_columns(self.recorder, self.prior.nfe, declared=True)
