"""The lognormal mixture's local volatility starts as a spike at the spot, where nodes and time steps must crowd."""

from engines.numerics.jit import inline

SPIKE_STEPS = 7
"""Added to the coarsest level's steps before the first date."""


@inline
def crowded_at_both_ends(share: float) -> float:
    """The part of a period gone back through after `share` of its steps: a square at its end, a fourth power at its
    start. With a lower power the spike would spoil the second order."""
    return float(1 - (1 - share) ** 4 * (1 + 4 * share))
