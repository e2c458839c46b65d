"""Expands a series' sweep into the method of each point, and refuses one that cannot work."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import islice
from math import ceil, floor, log
from typing import Any

from engines import registry
from engines.analytic import certain
from engines.errors import Refusal
from engines.lattice.preferred import preferred_steps
from engines.limits import Limits
from engines.spec.methods import Method, MethodTerms
from engines.spec.parsing import parse
from engines.studies.spec import Series, SweepRange
from engines.terms.problem import AnyProblem

# Where several resolutions vary together, the first of these is the n of the fitted order.
_PARAMETERS = ("paths", "steps", "time_steps", "space_steps", "points")


def expand(series: Series, problem: AnyProblem, limits: Limits, most: int) -> list[Method]:
    """Each point's method, cut off after `most` + 1 of them. A Refusal points into the series."""
    sweep, shared = series.sweep, series.method
    if isinstance(sweep, SweepRange):
        _check_range(sweep, shared)
        with within("/sweep/to", instead_of="/steps"):
            _check_size(shared.model_copy(update={sweep.parameter: sweep.last}), limits)
        values = islice(_optimal(sweep, shared, problem) if sweep.optimal else _spaced(sweep), most + 1)
        methods = [shared.model_copy(update={sweep.parameter: value}) for value in values]
    else:
        methods = [_overridden(shared, options, at, limits) for at, options in enumerate((sweep or [{}])[: most + 1])]
    _check_suitable(methods, problem, sweep)
    return methods


def parameter_of(methods: Sequence[Method]) -> str | None:
    """The resolution that tells these points apart, or failing that, one that they all fix."""
    fixed = [name for name in _PARAMETERS if all(getattr(method, name, None) for method in methods)]
    varied = [name for name in fixed if len({getattr(method, name) for method in methods}) > 1]
    return next(iter(varied + fixed), None)


@contextmanager
def within(prefix: str, instead_of: str = "") -> Iterator[None]:
    """Move the pointers of a Refusal under `prefix`, once `instead_of` is taken off their front."""
    try:
        yield
    except Refusal as refused:
        raise refused.moved(lambda pointer: prefix + pointer.removeprefix(instead_of)) from None


def _check_range(sweep: SweepRange, method: Method) -> None:
    known = [name for name in _PARAMETERS if name in type(method).model_fields]
    if sweep.parameter not in known:
        cure = f"use {' or '.join(known)}" if known else "it has none, so leave out `sweep` or name another method"
        raise Refusal("/sweep/parameter", f"is not a resolution of {method.type}; {cure}")
    if sweep.parameter in method.options():
        raise Refusal(f"/method/{sweep.parameter}", "is set by the sweep; remove it here")
    if sweep.last < sweep.first:
        raise Refusal("/sweep/to", f"must be at least `from`, which is {sweep.first}")
    spacings = [name for name in ("step", "factor", "optimal") if getattr(sweep, name)]
    if len(spacings) > 1:
        raise Refusal(f"/sweep/{spacings[1]}", f"cannot be given with `{spacings[0]}`; keep one of them")


def _spaced(sweep: SweepRange) -> Iterator[int]:
    if sweep.factor is None:
        yield from range(sweep.first, sweep.last + 1, sweep.step or 1)
        return
    value = sweep.first
    while value <= sweep.last:
        yield value
        # The first power that rounds to a new value; a factor near 1 has very many that do not.
        power = max(1, ceil(log((value + 0.5) / sweep.first) / log(sweep.factor)))
        value = max(value + 1, floor(min(sweep.first * sweep.factor**power, sweep.last + 1) + 0.5))


def _optimal(sweep: SweepRange, method: Method, problem: AnyProblem) -> Sequence[int]:
    try:
        steps = preferred_steps(problem, method, sweep.first, sweep.last)
    except Refusal as refused:
        raise refused.moved(lambda _: "/sweep/optimal") from None
    if not steps:
        raise Refusal("/sweep/optimal", "no step count in this range puts a layer on a barrier; widen the range")
    return steps


def _overridden(shared: Method, options: dict[str, Any], position: int, limits: Limits) -> Method:
    if "type" in options and str(options["type"]).lower() != shared.type:
        raise Refusal(f"/sweep/{position}/type", "cannot vary within a series; give each method a series of its own")
    try:
        method = parse(type(shared), shared.options() | options)
        _check_size(method, limits)
    except Refusal as refused:
        inherited = {f"/{name}" for name in shared.options().keys() - options.keys()}
        raise refused.moved(lambda at: f"/method{at}" if at in inherited else f"/sweep/{position}{at}") from None
    return method


def _check_size(method: MethodTerms, limits: Limits) -> None:
    most = {"binomial": limits.tree_steps, "trinomial": limits.tree_steps, "combinatorial": limits.counted_steps}
    limit = most.get(vars(method)["type"])
    if limit and method.options().get("steps", 0) > limit:
        raise Refusal("/steps", f"must be {limit:,} or less, the most steps that this method may take")


def _check_suitable(methods: Sequence[Method], problem: AnyProblem, sweep: object) -> None:
    """A series is refused only if no engine takes any of its points; other failures belong to single points."""
    if certain.applies(problem) or any(
        registry.objection(engine, problem, named) is None
        for method in methods
        for engine, named in registry.candidates(problem, method)
    ):
        return
    pointer, why = registry.refusal(problem, methods[0]).errors[0]
    option = pointer.removeprefix("/method/")
    if isinstance(sweep, SweepRange) and option == sweep.parameter:
        pointer = "/sweep/parameter"
    elif isinstance(sweep, list) and option in sweep[0]:
        pointer = f"/sweep/0/{option}"
    raise Refusal(pointer if pointer.startswith(("/method", "/sweep")) else "/method", why)
