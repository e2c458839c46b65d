"""Convertibles by finite differences: under every credit model, local volatility, and Hull–White rates."""

import math
from typing import Any

import numpy as np

from engines import clock
from engines.accuracy import fixed, reference_for, refine
from engines.bumps import Axes
from engines.convergence import Envelope, Rule, blended
from engines.engine import Bounded, Engine, Estimate, Goal, Sample
from engines.errors import Refusal
from engines.greeks import greeks_of
from engines.numerics.jit import IntArray
from engines.pde.convertible.layout import FAINT_DEVIATION
from engines.pde.convertible.runs import Runs
from engines.pde.convertible.timeline import TIME
from engines.pde.convertible.today import decided_today
from engines.pde.gamma_jump import with_gamma_jump
from engines.pde.second_order import Blurred, Remembering, SecondOrder
from engines.spec.methods import FiniteDifferenceMethod
from engines.terms.convertible import Convertible
from engines.terms.models import BlackScholes, Heston, LognormalMixture, Merton
from engines.terms.problem import Problem

_FEWEST_CELLS = 6
_RIPPLE = 7.0
"""Added to the rule's guard for Greeks."""
_VAGUE = 0.008
"""A Greek whose bound is more than this share of it is bumped again; ten times it with no companion to reset."""
_ERRATIC = Envelope(order=1.0, safety=3.0)
"""Converting on an island resets the cash-only part, which lifts the bond off again, so the decision chatters."""


def refuses(problem: Problem[Convertible], method: FiniteDifferenceMethod) -> str | None:
    if isinstance(problem.model, (Heston, Merton)):
        return "prices convertibles under black_scholes, cev, local_volatility and lognormal_mixture"
    if method.scheme and (method.scheme == "adi") != (problem.market.short_rate is not None):
        return "takes scheme adi for a convertible with `short_rate`, and only then"
    if method.solver == "sor" or method.early_exercise not in (None, "policy_iteration"):
        return "solves a convertible's two obstacles by lu and policy_iteration only"
    return None


def solve(problem: Problem[Convertible], method: FiniteDifferenceMethod, goal: Goal) -> Estimate:
    runs = Runs(problem, method.scheme or ("adi" if problem.market.short_rate else "crank_nicolson"), goal)
    held = _at_resolution(runs, method, goal) if method.has_resolution() else _refined(runs, method, goal)
    return decided_today(problem, held)


def _refined(runs: Runs, method: FiniteDifferenceMethod, goal: Goal) -> Estimate:
    problem, layout, now = runs.problem, runs.layout, clock.now()
    regular = SecondOrder(_irregularity(runs), extrapolates=method.extrapolate is not False)
    growth = 8.0 if layout.rate_cells or runs.scheme in ("explicit", "implicit") else 4.0
    if runs.scheme == "explicit":  # It cannot shorten a stencil, so it meets the call's edge too erratically to judge.
        estimate = refine(problem, runs.at_level, regular, goal, growth, reference=reference_for(problem, goal))
        return estimate._replace(settings={**estimate.settings, "extrapolate": regular.extrapolates})
    # Where delta and gamma cannot be read off the grid, bumps must be long enough to step over its ripples.
    is_wide = layout.is_faint or isinstance(problem.model, LognormalMixture)
    bumped = [name for name in goal.greeks if is_wide or name not in ("delta", "gamma", "theta")]
    alone = goal._replace(
        greeks=(), deadline=now + (goal.deadline - now) / (1 + (2.0 if is_wide else 1.2) * len(bumped))
    )
    remembering = Remembering(regular, runs.samples, trusted=isinstance(problem.model, BlackScholes))
    estimate = refine(problem, runs.at_level, Blurred(remembering, runs.blur), alone, growth)
    if runs.has_island:
        has_time = now + 1.25 * growth * (clock.now() - now) < alone.deadline
        last_level = 30 if has_time else max(runs.samples)
        estimate = refine(problem, runs.at_level, Blurred(_ERRATIC, runs.blur), alone, growth, last_level)
    if goal.greeks:
        # The irregular part of the error ripples from cell to cell, so a derivative of it is an order worse.
        rule = _ERRATIC if runs.has_island else regular._replace(guard=regular.guard + _RIPPLE)
        greeks = _greeks(runs, rule, estimate.error / 10 if is_wide or runs.has_island else 0.0, goal)
        # A tiny bump can straddle a step in the grid's price, where a node changes sides; a long one dilutes it.
        share = _VAGUE if _has_companion(problem) else 10 * _VAGUE
        vague = tuple(
            name
            for name, own in greeks.items()
            if name in bumped and own and own[1] > share * abs(own[0]) + goal.tolerance
        )
        if vague and not is_wide and not runs.has_island:
            greeks |= _greeks(runs, rule, estimate.error / 10, goal._replace(greeks=vague))
        estimate = with_gamma_jump(problem, estimate._replace(greeks=greeks), runs.gamma_jump, runs.cell)
    return estimate._replace(
        settings={**estimate.settings, "extrapolate": regular.extrapolates and not runs.has_island}
    )


def _has_companion(problem: Problem[Convertible]) -> bool:
    credit = problem.market.credit
    return credit is not None and credit.model != "hazard"


def _irregularity(runs: Runs) -> float:
    """The share of the correction that extrapolation may get wrong; most where a boundary is watched all the time."""
    bond, market, _ = runs.problem
    if runs.layout.is_faint:
        return 6.0
    is_watched = any(right.end > right.start for right in (*bond.calls, *bond.puts))
    has_companion = _has_companion(runs.problem)
    if runs.layout.rate_cells and is_watched and has_companion:  # Its kink is placed along the stock, not the rate.
        return 5.0
    # Dividends bring the boundary of conversion down to where it weighs on the price.
    converts_early = market.dividends is not None or market.dividend_yield.integral(bond.expiry) > 0.2
    return 0.4 + 0.8 * (is_watched or converts_early) + 1.2 * has_companion


def _greeks(runs: Runs, rule: Rule, noise: float, goal: Goal) -> dict[str, Bounded | None]:
    problem = runs.problem
    last = sorted(runs.samples.items())[-rule.levels :]
    samples = {level: own._replace(floor=own.floor + runs.blur(), noise=noise) for level, own in last}
    deviation = math.sqrt(problem.model.typical_variance(problem.market.spot, problem.contract.expiry))
    axes = Axes(problem, max(deviation, FAINT_DEVIATION) if runs.layout.is_faint else 0.0)
    greeks = greeks_of(problem, runs.at_level, samples, rule, goal, axes)
    if (theta := greeks.get("theta")) and "gamma" in last[-1][1].greeks:
        # Theta is a sum whose terms' changes can cancel from level to level, so it keeps a share of gamma's bound.
        stock, gamma_error = problem.market.diffusing_spot, rule.judge([own.greeks["gamma"] for _, own in last])[1]
        greeks["theta"] = theta[0], max(theta[1], problem.model.spot_variance(stock) * stock**2 * gamma_error / 8)
    return greeks


def _at_resolution(runs: Runs, method: FiniteDifferenceMethod, goal: Goal) -> Estimate:
    cells, steps = _resolution(runs, method, goal)
    # With cells halved and the time steps divided thus, every scheme's error falls by four.
    finer = 4 if runs.scheme in ("explicit", "implicit") else 2

    def run(problem: Problem[Any]) -> Sample:
        sample = runs.textbook(problem, cells, steps)
        if method.extrapolate:
            sample = blended(sample, runs.textbook(problem, 2 * cells - 1, finer * steps), 4 / 3)
        settings = {**sample.settings, "extrapolate": bool(method.extrapolate)}
        return sample._replace(noise=1e-6 * problem.size, settings=settings)

    return fixed(runs.problem, run, goal)


def _resolution(runs: Runs, method: FiniteDifferenceMethod, goal: Goal) -> tuple[int, IntArray]:
    """The cells, and the steps in each interval between dates: at least one, however few were asked for."""
    expiry, times = runs.problem.contract.expiry, runs.timeline.dated[TIME]
    is_explicit, wanted = runs.scheme == "explicit", method.time_steps or 0
    cells = method.space_steps or max(int(6 * math.sqrt(wanted)) if is_explicit else wanted, _FEWEST_CELLS)
    if cells < _FEWEST_CELLS:
        raise Refusal("/method/space_steps", f"must be at least {_FEWEST_CELLS}")
    rate_cells = cells // 8 if runs.layout.rate_cells else 0
    runs.check_memory(cells * (2 if method.extrapolate else 1), rate_cells * (2 if method.extrapolate else 1))
    work = cells * (2 * rate_cells + 1) * (9 if method.extrapolate else 1) / (3 if is_explicit else 1)
    stable = runs.stable_steps(runs.layout.even_nodes(cells)) if is_explicit else np.zeros(times.size - 1)
    fewest = math.ceil((stable / np.diff(times)).max() * expiry * 1.01) + (times.size if is_explicit else 0)
    wanted = wanted or max(cells, fewest)
    runs.check_work(
        work * wanted, goal.deadline - clock.now(), f"/method/{'time' if method.time_steps else 'space'}_steps"
    )
    steps = np.maximum(np.diff(np.rint(times / expiry * wanted)), 1).astype(np.int64)
    if (steps < stable).any():
        if method.space_steps:
            raise Refusal(
                "/method/time_steps",
                f"makes the explicit scheme unstable with {cells} space steps; use at least {fewest:,}, "
                "or an implicit scheme",
            )
        steps = np.maximum(steps, np.ceil(stable)).astype(np.int64)
        runs.check_work(work * int(steps.sum()), goal.deadline - clock.now(), "/method/scheme")
    return cells, steps


ENGINES = (
    Engine(
        "convertible_grid",
        "finite_difference",
        (Convertible,),
        refuses,
        solve,
        rank=40,
        options=frozenset({"time_steps", "space_steps", "scheme", "solver", "early_exercise", "extrapolate"}),
        order=1.0,
        variants=({"scheme": "implicit"}, {"scheme": "explicit"}),
    ),
)
