"""The `monte_carlo` method: its options, and the engine that `auto` falls back on."""

import math
from typing import Any

import numpy as np

from engines import clock
from engines.engine import Engine, Estimate, Goal
from engines.errors import Refusal
from engines.magnitudes import TOO_EXTREME
from engines.numerics.jit import IntArray
from engines.simulation import timeline
from engines.simulation.controls import Controls, has_geometric
from engines.simulation.dynamics import asset_variances, is_lognormal
from engines.simulation.exercise import Choice, priced_with_choices
from engines.simulation.plan import Plan, plan_for
from engines.simulation.pricer import Outcome, Task, priced
from engines.simulation.sensitivities import Sensitivities, estimator_for, is_differentiable
from engines.simulation.tally import REPLICATES
from engines.simulation.walk import CLAIMS
from engines.spec.methods import MonteCarloMethod
from engines.terms.models import Merton
from engines.terms.problem import AnyProblem, Problem

_HEDGE_STEPS = 16
_AMERICAN_STEPS = 8
"""On the coarsest of the three timelines."""
_MOST_DEGREE = 12
_MOST_JUMPS = 1e6
"""The Poisson law is tabulated, so memory grows with this."""
_PRICE_SHARE = 0.7
"""Of the time, when Greeks are wanted too."""
_NO_RULE = (
    "no_exercise_rule",
    "there was no time to learn when to exercise, so the bounds are wide; raise `time_limit`",
)


def _why_no_density(plan: Plan) -> str | None:
    problem = plan.problem
    if not is_lognormal(problem):
        return "needs a Black–Scholes or Merton model"
    if isinstance(problem, Problem) and problem.market.has_cash_dividends and not problem.market.has_cash_drops:
        return "needs the `spot` dividend model"
    if plan.traits.is_parisian or (plan.needs.reach and plan.traits.corridors):
        return "needs barrier hits that the path's nodes decide"
    is_singular = not isinstance(problem, Problem) and np.linalg.eigvalsh(problem.correlation)[0] < 1e-8
    if is_singular or np.diff(asset_variances(problem, np.unique([0.0, *problem.dates()])), axis=0).min() <= 0:
        return "needs positive volatilities and a correlation matrix that is not singular"
    return None


def _check_options(plan: Plan, method: MonteCarloMethod) -> None:
    """Refuse an option that would change nothing, or that would give a wrong answer."""
    traits, options = plan.traits, method.options()
    for name, applies, where in (
        ("basis", traits.has_decisions, "early exercise and compound options"),
        ("degree", traits.has_decisions, "early exercise and compound options"),
        ("barrier_correction", traits.is_watched_throughout, "continuous monitoring"),
    ):
        if name in options and not applies:
            raise Refusal(f"/method/{name}", f"applies only to {where}; remove it")
    if method.extrapolate and (plan.bias is None or traits.has_decisions):
        why = "does not apply to early exercise" if traits.has_decisions else "has no bias to remove: steps are exact"
        raise Refusal("/method/extrapolate", f"{why}; remove it")
    if (method.degree or 0) > _MOST_DEGREE:
        raise Refusal("/method/degree", f"must be {_MOST_DEGREE} or less")
    if method.control_variate == "geometric" and not has_geometric(plan.problem.contract):
        raise Refusal("/method/control_variate", "`geometric` applies only to Asians, baskets and spreads; use `auto`")
    if method.greeks_by == "pathwise" and not is_differentiable(plan):
        cure = "use `likelihood_ratio`, `bump` or `auto`"
        raise Refusal("/method/greeks_by", f"`pathwise` is biased where a path's payoff can jump, as here; {cure}")
    if method.greeks_by == "likelihood_ratio" and (why_not := _why_no_density(plan)):
        raise Refusal("/method/greeks_by", f"`likelihood_ratio` {why_not}; use `bump` or `auto`")


def _steps(plan: Plan, method: MonteCarloMethod, goal: Goal) -> tuple[IntArray, int]:
    """The steps between dates on the finest timeline, and how many timelines are run side by side."""
    if method.steps is None:
        hedged = _HEDGE_STEPS * (method.control_variate in ("delta", "delta_gamma"))
        if plan.bias is None:
            return plan.counts(hedged), 1
        return 4 * plan.counts(_AMERICAN_STEPS * plan.traits.is_american), 3
    dates, levels = plan.dates(plan.problem), 2 if method.extrapolate else 1
    fewest = levels * (dates.size - 1)
    if method.steps > goal.limits.tree_steps:
        raise Refusal("/method/steps", f"must be {goal.limits.tree_steps:,} or less")
    if method.steps < fewest or method.steps % levels:
        even = ", and even, to extrapolate" if method.extrapolate else ""
        raise Refusal("/method/steps", f"must be {fewest} or more, to reach each of this request's dates{even}")
    return levels * timeline.exactly(dates, method.steps // levels), levels


def _settings(task: Task, outcome: Outcome, estimator: str) -> dict[str, Any]:
    plan, source = task.plan, task.plan.source
    return {
        "paths": outcome.paths,
        "steps": int(outcome.counts.sum()),
        "seed": source.seed,
        "sequence": source.sequence,
        "antithetic": source.antithetic,
        "control_variate": task.controls.name,
        "brownian_bridge": source.bridge,
        **({"barrier_correction": plan.corrected} if plan.traits.is_watched_throughout else {}),
        "greeks_by": estimator,
        "extrapolate": outcome.reading.is_extrapolated,
        **outcome.settings,
    }


def _solve(problem: AnyProblem, method: MonteCarloMethod, goal: Goal) -> Estimate:
    model = getattr(problem, "model", None)
    if isinstance(model, Merton) and model.most_jumps(problem.contract.expiry) > _MOST_JUMPS:
        raise Refusal("", TOO_EXTREME)
    plan = plan_for(problem, method)
    _check_options(plan, method)
    counts, levels = _steps(plan, method, goal)
    # One timeline cannot show its own bias, nor can a handful of paths their noise: the best engine measures those.
    is_coarse = method.steps is not None and (plan.bias is not None or bool((counts < plan.counts()).any()))
    is_measured = is_coarse or (method.paths or math.inf) < 8 * REPLICATES
    started = clock.now()
    seconds = (goal.deadline - started) * (0.7 if is_measured else 1.0)
    own_goal = goal._replace(deadline=started + seconds * (_PRICE_SHARE if goal.greeks else 1.0))
    extrapolate = bool(method.extrapolate) if method.has_resolution() else method.extrapolate
    task = Task(
        plan, Controls(plan, method.control_variate or "auto", goal), own_goal, started + seconds, counts, levels,
        method.steps is not None, method.paths or 0, False if plan.traits.has_decisions else extrapolate,
    )  # fmt: skip
    estimator = estimator_for(plan, method.greeks_by or "auto")
    with np.errstate(all="ignore"):
        choice = Choice(method.basis or "chebyshev", method.degree or 0)
        outcome = priced_with_choices(task, choice) if plan.traits.has_decisions else priced(task)
        names = goal.greeks if outcome.loss < math.inf else ()
        greeks = Sensitivities(task, outcome, estimator, names).greeks(clock.now()) if names else {}
    reading, warnings = outcome.reading, [_NO_RULE] if outcome.loss == math.inf else []
    if outcome.paths < task.paths:
        warnings.append(("paths_cut_short", "time or the generator's period ran out; `method.paths` says how many ran"))
    details = {"standard_error": float(reading.standard_error), **outcome.details}
    error, settings = math.inf if is_measured else float(reading.error), _settings(task, outcome, estimator)
    return Estimate(float(reading.value), error, "statistical", greeks, settings, details, tuple(warnings))


ENGINES = (
    Engine(
        "simulation",
        "monte_carlo",
        tuple(CLAIMS),
        lambda problem, method: None,
        _solve,
        rank=80,
        options=frozenset(MonteCarloMethod.model_fields) - {"type"},
        knock_in=True,
        reach=1e-5,
        loosening=50.0,
        variants=({"sequence": "faure"}, {"sequence": "lcg", "antithetic": True}),
    ),
)
