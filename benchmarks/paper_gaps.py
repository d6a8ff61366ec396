"""The two ULAs with no upper wall, to measure what the box costs them. Not the paper's samplers."""

import pnpbench
from pnpbench_plugins.samplers.ula import ULA


class Reflected(ULA):
    """Reflected at 0 alone."""

    name = "rpnp-ula-no-ceiling"

    def step(self, x, target, rng):
        return self.move(x, target, rng).abs()


class Projected(ULA):
    """Clamped at 0 alone."""

    name = "ppnp-ula-no-ceiling"

    def step(self, x, target, rng):
        return self.move(x, target, rng).clamp(min=0)


@pnpbench.hookimpl
def pnpbench_samplers():
    return [Reflected, Projected]
