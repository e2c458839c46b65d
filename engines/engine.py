"""What an engine is, what it is asked, and what it answers."""

from collections.abc import Callable, Mapping
from types import MappingProxyType
from typing import Any

from engines.limits import Limits
from engines.record import Record
from engines.spec.result import ErrorKind
from engines.terms.problem import AnyProblem

Value = Any
"""A float; or, for a Greek on several assets, a NumPy vector or matrix."""

Bounded = tuple[Value, Value]
"""A value and a bound on its error."""

NOTHING: Mapping[str, Any] = MappingProxyType({})


class Sample(Record, frozen=True):
    """One run of a method at one resolution."""

    price: float
    greeks: Mapping[str, Value] = NOTHING
    """Those that came with the run, None for one that does not exist here. The others are found by bumping."""
    floor: float = 0.0
    """The error that a comparison of resolutions cannot see: rounding, and truncation of the domain."""
    noise: float = 0.0
    """How far `price` may jitter, beyond rounding, as the inputs move. It sets the size of bumps."""
    settings: Mapping[str, Any] = NOTHING
    """Every option in force and the resolution, for the answer's `method`."""
    details: Mapping[str, Any] = NOTHING
    """Plain JSON, for the answer's `details`."""
    is_centred: bool = False
    """Whether its nodes move with the spot, as the lognormal mixture does, so that moving the spot adds no jitter."""


class Estimate(Record, frozen=True):
    """A price and its Greeks, each with a bound on its error.

    An engine that cannot know its error, such as a tree with a given number of steps, says infinity. The error is then
    measured against the best engine, and so are those of the Greeks.
    """

    price: float
    error: float
    kind: ErrorKind
    greeks: Mapping[str, Bounded | None] = NOTHING
    """None for one that does not exist here; absent if time ran out."""
    settings: Mapping[str, Any] = NOTHING
    details: Mapping[str, Any] = NOTHING
    warnings: tuple[tuple[str, str], ...] = ()


class Goal(Record, frozen=True):
    """What is wanted of an engine."""

    tolerance: float
    greeks: tuple[str, ...]
    deadline: float
    """On `clock.now`. Past it an engine should have returned its best answer."""
    limits: Limits
    best: Callable[[AnyProblem, "Goal"], Estimate]
    """Prices any problem as `auto` would: for a part of this contract, a control variate or a reference."""


class Engine(Record, frozen=True):
    """A pure pricing function and what it declares. A module under a method's folder lists its own in `ENGINES`.

    An engine never sees a settled contract, an expiry of 0 or, convertibles aside, a stock that cannot move.
    """

    name: str
    method: str
    """The `type` under which it is offered."""
    contracts: tuple[type, ...]
    """The resolved contract types that it knows."""
    refuses: Callable[[Any, Any], str | None]
    """(problem, method) to None if it can price that, else why not, as in "needs a flat market". Quick; no kernel."""
    solve: Callable[[Any, Any, Goal], Estimate]
    """(problem, method, goal). May raise a Refusal; `auto` then tries the next engine."""
    rank: int
    """Lower is tried first: 10 formulas, 20 integrals, 30 quadrature, 40 grids, 60 trees, 80 simulation."""
    options: frozenset[str] = frozenset()
    """The method options that it honours. A request that sets any other is not given to it."""
    order: float | None = None
    """Error ∝ resolution^−order, at a fixed resolution with default options; None if exact or faster than any power."""
    auto: bool = True
    """Whether `auto` may use it. One that measures itself against `Goal.best` must say False."""
    knock_in: bool = False
    """Whether it takes knock-ins itself. If not, it gets a European one as a knock-out, by parity."""
    reach: float = 1e-8
    """Its best error, as a fraction of the contract's size; `auto` does not turn to it for less."""
    loosening: float = 1.0
    """Multiplies the default tolerance; at most 50, and above 1 only for simulation."""
    variants: tuple[Mapping[str, Any], ...] = ()
    """Sets of options that reach its other algorithms and kernels, for warming up and for cross-engine tests."""
