"""How a contract and a resolution are laid out for the kernels.

The state x is a logarithm that takes independent normal or Merton steps. Column i of a table holds the step that
arrives at date i, and what then happens; column 0 is valuation.
"""

from typing import NamedTuple

MEAN, VARIANCE, JUMPS, DISCOUNT = 0, 1, 2, 3
"""The step: the mean and variance of its diffusion, its expected number of jumps, and its discount factor."""
AMOUNT = 4
"""e^x then drops by this, floored at 0; if it is negative, e^x rises."""
SCALE, OFFSET = 5, 6
"""The stock that barriers and payoffs see is scale × e^x + offset."""
LOWER, UPPER, REBATE = 7, 8, 9
"""The barriers, infinite where none is watched, and the value on that date of being knocked out."""
STRIKE, STAGE = 10, 11
"""The strike of a decision, NaN where there is none; and ±1 if it is a compound stage."""
ROWS = 12

FULL_REACH = 8.0
"""Past this many standard deviations, truncation is lost in rounding."""

KNOCKED_OUT = -1
"""In place of a layer to move to."""


class Terms(NamedTuple):
    """What does not change from date to date. All are floats, so that the kernels are compiled once."""

    start: float
    size: float
    """Of the payoff, to judge what is negligible."""
    sign: float
    """+1 if the payoff is in the money above the strike, −1 if below, 0 if everywhere."""
    shares: float
    strikes: float
    cash: float
    """In the money it pays shares × stock + strikes × strike + cash."""
    jump_mean: float = 0.0
    jump_variance: float = 0.0
    cum_dividend: float = 0.0
    """1 if the holder decides just before the drop."""
    reflects: float = 0.0
    """1 if a state beyond a barrier is moved back onto it, as a running extreme is."""
    unborn: float = 0.0
    """What a layer that holds no option yet pays at expiry."""


class Resolution(NamedTuple):
    """How finely to integrate."""

    reach: float
    """The range kept at each date, in standard deviations either way."""
    width: float
    """Of a panel, in units of the length over which the value changes there."""
    parts: float = 0.0
    """If positive, panels between kinks are equal, and each is then cut into this many."""
    panels: float = 0.0
    """If positive, about this many equal panels span the range before they are cut, whatever `width` says."""
    rule_limit: float = 1.0
    """The rule is applied to panels up to this many deviations in half-width; wider ones are integrated exactly."""
