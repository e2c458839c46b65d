"""What one run of a tree is asked to do, and what it may spend."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from engines import clock
from engines.errors import Refusal, TooSlow
from engines.limits import DEFAULT_LIMITS, Limits

STEPS = "/method/steps"
DEFAULT_STRETCH = math.sqrt(1.5)

_NODES_BETWEEN_CHECKS = 20_000_000


class Budget(NamedTuple):
    """The limits on a run."""

    limits: Limits = DEFAULT_LIMITS
    deadline: float = math.inf

    def check_memory(self, numbers: float) -> None:
        """Refuse a tree that holds too many numbers at once."""
        self.limits.check_memory(8 * numbers, STEPS)

    def check_probabilities(self, smallest: float, cure: str) -> None:
        if not smallest >= -1e-14:
            raise Refusal(STEPS, f"gives the tree a negative probability ({smallest:.3g}); {cure}")

    def chunks(self, last: int, first: int, nodes: float) -> Iterator[tuple[int, int]]:
        """(later, earlier) layers from `last` back to `first`, stopping as soon as the pace shows it cannot finish."""
        length, started = max(int(_NODES_BETWEEN_CHECKS / nodes), 1), clock.now()
        for later in range(last, first, -length):
            now, done = clock.now(), last - later
            # The first chunks are a poor guide to the pace on a busy machine.
            ahead = (now - started) / done * (later - first) if done > 4 * length else 0.0
            if now + ahead > self.deadline:
                raise TooSlow(STEPS, "cannot be finished in the time limit; lower it, or raise `time_limit`")
            yield later, max(later - length, first)


class Plan(NamedTuple):
    """One run: the textbook's tree with `steps` steps, or if `smooth` one whose error is regular enough to extrapolate.

    A smooth tree puts a layer on every date and averages kinks over the nodes beside them. It has about `steps` steps,
    each cut into `split`, so that every period between two dates is refined in the same ratio.
    """

    tree: str
    steps: int
    split: int = 1
    smooth: bool = False
    stretch: float = DEFAULT_STRETCH
    adjustment: str | None = None
    greeks: bool = False
    budget: Budget = Budget()

    @property
    def total(self) -> int:
        return self.steps * self.split
