"""The jump-diffusion tree for Merton's model (Amin 1993; Dai, Wang, Lyuu and Liu 2010).

Each step is a CRR diffusion phase and then a jump phase, which leads to jump nodes on either side. The jump nodes grow
denser with the steps, so the tree converges to the model and not just to its first few moments.
"""

import math
from functools import partial
from typing import Any

import numpy as np

from engines.engine import Estimate, Goal, Sample
from engines.lattice.branching import Branching, matching_forward
from engines.lattice.driver import estimate, tree_engine
from engines.lattice.layout import lay_out
from engines.lattice.options import FIRST_STEPS, refuses_contract
from engines.lattice.period import Period, layer_weights, period_of
from engines.lattice.plan import Plan
from engines.lattice.rolls import Rules, node_ratios, settle, step_back
from engines.lattice.sweep import Stepper, Sweep
from engines.numerics.jit import Array, kernel
from engines.terms.events import events_of
from engines.terms.models import BlackScholes, Merton
from engines.terms.options import Compound, Option
from engines.terms.problem import Problem

_JUMP_DEVIATIONS = 6.0


@kernel
def _roll(
    chances: Array, lowest: int, stride: int, values: Array, period: Period, rules: Rules, later: int, earlier: int
) -> Array:
    """As `rolls.roll`; `chances[k]` is that of a jump by `lowest` + k × `stride` nodes in one step."""
    ratios, ratio, width = node_ratios(period), math.exp(period.spacing), period.width
    below, above = max(-lowest, 0), max(lowest + (chances.size - 1) * stride, 0)
    padded, jumped, stay = np.empty(below + width + above), np.empty(width), 1 - chances.sum()
    shares = np.empty(padded.size)
    for j in range(padded.size):
        shares[j] = math.expm1((j - below - (0 if j < below else width - 2)) * period.spacing) / (ratio - 1)
    for layer in range(later - 1, earlier - 1, -1):
        for row in range(values.shape[0]):
            old, inside = values[row], padded[below:]
            for j in range(below):
                padded[j] = old[0] + shares[j] * (old[1] - old[0])
            for j in range(below + width, padded.size):
                padded[j] = old[width - 2] + shares[j] * (old[width - 1] - old[width - 2])
            for j in range(width):
                inside[j], jumped[j] = old[j], stay * old[j]
            for k in range(chances.size):
                landed, chance = padded[below + lowest + k * stride :], chances[k]
                for j in range(width):
                    jumped[j] += chance * landed[j]
            step_back(jumped, values, row, layer_weights(period, layer), ratio)
        settle(values, ratios, period, rules, layer)
    return values


def _jump_nodes(model: Merton, spacing: float, most: int) -> tuple[Array, int, int]:
    """The law of one jump on about `most` nodes or fewer: (probabilities, the lowest node, the stride between them)."""
    mean, deviation = model.jump_mean / spacing, model.jump_volatility / spacing
    reach = (_JUMP_DEVIATIONS + model.jump_volatility) * deviation
    stride = max(math.ceil(2 * reach / most), 1)
    nodes = stride * np.arange(math.floor((mean - reach) / stride), math.floor((mean + reach) / stride) + 2)
    if deviation >= 0.7 * stride:
        weights = np.exp(-0.5 * ((nodes - mean) / deviation) ** 2)
    else:
        # A law narrower than the nodes is shared between neighbours, which keeps its mean.
        weights = np.maximum(1 - np.abs(nodes[:, None] - mean - deviation * np.array([-1.0, 1.0])), 0.0).sum(axis=1)
    return weights / weights.sum(), int(nodes[0]), stride


def _run(problem: Problem[Any], plan: Plan) -> Sample:
    model: Any = problem.model
    market, expiry, events = problem.market, problem.contract.expiry, events_of(problem)
    compensated = market._replace(dividend_yield=market.dividend_yield.shifted(model.jump_intensity * model.mean_jump))
    diffusion = Problem(problem.contract, compensated, BlackScholes(model.variance))
    layout = lay_out(diffusion, plan._replace(tree="crr"), events.times[1:], is_binomial=True)
    steps = layout.settings["steps"]
    size, expected = math.hypot(model.jump_mean, model.jump_volatility), model.jump_intensity * expiry
    reach = 6 * math.sqrt(model.typical_variance(market.spot, expiry)) + (4 + expected * size) * size
    reach += model.variance.integral(expiry) / 2
    periods, rolls, taps = [], [], 1
    for span, plain in zip(layout.spans, layout.periods, strict=True):
        law, lowest, stride = _jump_nodes(model, plain.spacing, 24 + 2 * math.isqrt(steps))
        chances = law * model.jump_intensity * plain.dt
        period = period_of(
            problem,
            span,
            _diffusion_phase(plain, market.carry(span.end) - market.carry(span.start), chances, lowest, stride),
            plain.origin,
            (reach, reach),
        )
        plan.budget.check_probabilities(
            min(1 - chances.sum(), period.down, period.middle, period.up),
            f"use {4 * max(steps, math.ceil(expected)):,} steps or more",
        )
        plan.budget.check_memory(2 * (abs(lowest) + stride * law.size))
        periods.append(period)
        rolls.append(partial(_roll, chances, lowest, stride))
        taps = max(taps, law.size)
    layout = layout._replace(periods=periods, settings={"tree": plan.tree, "steps": steps, "jump_nodes": taps})
    return Sweep(problem, events, plan, fitted=True).run(layout, Stepper(rolls, cost=taps))


def _diffusion_phase(plain: Period, carry: float, chances: Array, lowest: int, stride: int) -> Branching:
    """The branches of `plain`, with the drift compensated for the tree's own jumps so that the forward is exact."""
    jumps = float(chances @ np.expm1((lowest + stride * np.arange(chances.size)) * plain.spacing))
    drift = carry / plain.steps - math.log(max(1 + jumps, 1e-300))
    return (
        matching_forward(plain.spacing / 2, drift) if plain.binomial else Branching(plain.spacing, drift, 0.0, 1.0, 0.0)
    )


def _refuses(problem: Problem[Any], method: Any) -> str | None:
    if not isinstance(problem.model, Merton) or method.tree not in (None, "jump_diffusion"):
        return "has the tree jump_diffusion for Merton's model"
    if not problem.model.variance.integral(problem.contract.expiry):
        return "needs a volatility above 0 to space its nodes"
    return refuses_contract(problem)


def _solve(problem: Problem[Any], method: Any, goal: Goal) -> Estimate:
    model: Any = problem.model
    steps = max(FIRST_STEPS, math.ceil(8 * model.jump_intensity * problem.contract.expiry))
    return estimate(problem, method, goal, _run, Plan("jump_diffusion", steps), growth=4.0)


ENGINES = (tree_engine("jump_diffusion_tree", "trinomial", (Option, Compound), _refuses, _solve, knock_in=True),)
