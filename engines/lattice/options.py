"""The binomial and trinomial engines for vanillas, barriers and compound options on a lognormal stock."""

import math
from functools import partial
from typing import Any

from engines.convergence import blended
from engines.engine import Estimate, Goal, Sample
from engines.errors import Refusal
from engines.lattice.branching import BINOMIAL_TREES, STRETCHED_TREES
from engines.lattice.driver import STRETCHED_OPTIONS, estimate, tree_engine
from engines.lattice.layout import is_centred, lay_out, watched_corridor
from engines.lattice.plan import DEFAULT_STRETCH, Plan
from engines.lattice.rolls import ON_NODE
from engines.lattice.stairs import lay_out_stairs
from engines.lattice.sweep import Sweep
from engines.terms.curves import Level
from engines.terms.events import events_of
from engines.terms.models import BlackScholes
from engines.terms.options import Compound, Option
from engines.terms.problem import Problem

FIRST_STEPS = 64
_FITTED_TREES = ("ritchken", "binomial_trinomial")
_TRINOMIAL_TREES = (*STRETCHED_TREES, *_FITTED_TREES)


def refuses_contract(problem: Problem[Any]) -> str | None:
    """What no tree on one stock prices."""
    barrier = getattr(problem.contract, "barrier", None)
    return "takes no Parisian barrier" if barrier and barrier.parisian else None


def _refuses(problem: Problem[Any], method: Any) -> str | None:
    if not isinstance(problem.model, BlackScholes):
        return "needs the Black–Scholes model" + (" for this tree" if method.type == "trinomial" else "")
    if method.type == "trinomial" and method.tree not in (None, *_TRINOMIAL_TREES):
        return f"has the trees {', '.join(_TRINOMIAL_TREES)} for Black–Scholes"
    return refuses_contract(problem)


def _run(is_binomial: bool, problem: Problem[Any], plan: Plan) -> Sample:
    events = events_of(problem)
    if plan.tree == "binomial_trinomial":
        layout = lay_out_stairs(problem, plan, events.times[1:])
    else:
        layout = lay_out(problem, plan, events.times[1:], is_binomial)
    corridor = watched_corridor(problem)
    adjustment = plan.adjustment or ("interpolate" if plan.smooth and corridor.exists else "none")
    if not is_binomial and plan.tree not in _FITTED_TREES:
        layout.settings["barrier_adjustment"] = adjustment
    is_level = (
        plan.tree != "jarrow_rudd" and not problem.market.dividends and all(side.is_constant for side in corridor)
    )
    if adjustment == "interpolate" and is_level and not plan.smooth:
        return _between_layers(problem, plan._replace(adjustment="none"), layout.periods[0].spacing, 0)._replace(
            settings=layout.settings
        )
    return Sweep(problem, events, plan, plan.tree in _FITTED_TREES or adjustment == "interpolate").run(layout)


def _between_layers(problem: Problem[Any], plan: Plan, spacing: float, side: int) -> Sample:
    """Derman, Kani, Ergener and Bardhan (1995): interpolate between barriers on the layers either side of each one."""
    if side == 2:
        return _run(False, problem, plan)
    barrier, spot = problem.contract.barrier, problem.market.spot
    if not barrier.corridor[side].exists:
        return _between_layers(problem, plan, spacing, side + 1)
    level, way = barrier.corridor[side].values[0], 1 if side else -1
    layers = math.ceil(abs(math.log(level / spot)) / spacing - ON_NODE)
    outer, inner = (spot * math.exp(way * spacing * count) for count in (layers, layers - 1))
    samples = []
    for moved in (outer, inner):
        corridor = barrier.corridor._replace(**{"upper" if side else "lower": Level((moved,))})
        contract = problem.contract._replace(barrier=barrier._replace(corridor=corridor))
        samples.append(_between_layers(problem._replace(contract=contract), plan, spacing, side + 1))
    return blended(samples[0], samples[1], (outer - level) / (outer - inner))


def _solve_binomial(problem: Problem[Any], method: Any, goal: Goal) -> Estimate:
    plan = Plan(method.tree or "crr", FIRST_STEPS)
    is_second = plan.tree == "leisen_reimer" and is_centred(problem) and problem.contract.exercise == "european"
    return with_odd_steps(method, estimate(problem, method, goal, partial(_run, True), plan, 2.0 if is_second else 1.0))


def with_odd_steps(method: Any, found: Estimate) -> Estimate:
    """Warn if Leisen and Reimer's tree took one step more than was asked."""
    if method.tree != "leisen_reimer" or method.steps is None or found.settings["steps"] != method.steps + 1:
        return found
    return found._replace(warnings=(("steps_made_odd", "leisen_reimer needs an odd `steps`, so it took one more"),))


def _solve_trinomial(problem: Problem[Any], method: Any, goal: Goal) -> Estimate:
    tree, adjustment = method.tree or "kamrad_ritchken", method.barrier_adjustment
    for option in ("stretch", "barrier_adjustment") if tree in _FITTED_TREES else ():
        if getattr(method, option) not in (None, "none"):
            raise Refusal(f"/method/{option}", f"does not apply to {tree}, which places its own layers; remove it")
    if adjustment == "interpolate" and not watched_corridor(problem).exists:
        if getattr(problem.contract, "barrier", None):
            raise Refusal(
                "/method/barrier_adjustment",
                "applies only to a barrier that is watched continuously; remove it, or use the tree binomial_trinomial",
            )
        raise Refusal("/method/barrier_adjustment", "applies only while there is a barrier to watch; remove it")
    plan = Plan(tree, FIRST_STEPS, stretch=method.stretch or DEFAULT_STRETCH, adjustment=adjustment)
    return estimate(problem, method, goal, partial(_run, False), plan)


ENGINES = (
    tree_engine(
        "binomial_tree",
        "binomial",
        (Option, Compound),
        _refuses,
        _solve_binomial,
        knock_in=True,
        variants=tuple({"tree": tree} for tree in BINOMIAL_TREES[1:]),
    ),
    tree_engine(
        "trinomial_tree",
        "trinomial",
        (Option, Compound),
        _refuses,
        _solve_trinomial,
        options=STRETCHED_OPTIONS | {"barrier_adjustment"},
        knock_in=True,
        variants=tuple({"tree": tree} for tree in _TRINOMIAL_TREES[1:]),
    ),
)
