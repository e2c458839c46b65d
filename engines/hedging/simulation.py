"""The profit of a hedge that is rebalanced at equal steps while the stock follows a lognormal path of its own."""

import math
from typing import Any, NamedTuple

import numpy as np

from engines import clock
from engines.errors import OutOfTime, Refusal
from engines.hedging.book import entries
from engines.hedging.marks import Mark, Tables
from engines.hedging.ratios import hedge_ratios
from engines.hedging.spec import HedgeRequest, HedgeTerms, SimulationRequest
from engines.hedging.world import SPOTS, World, stops_per_rebalance
from engines.limits import DEFAULT_LIMITS, Limits
from engines.numerics.jit import Array
from engines.resolve import resolve
from engines.terms.curves import SAME_TIME
from engines.terms.models import Heston, LognormalMixture
from engines.terms.options import Option
from engines.terms.problem import Problem

QUANTILES = (0.01, 0.05, 0.25, 0.5, 0.75, 0.95, 0.99)
_BLOCK, _BINS, _MOST_STEPS = 16_384, 60, 1e9
_SPAN_SECONDS = 5.0
_RIDGE = 1e-3
"""An instrument is let go once its Greeks fall below about this share of today's, or its holding would explode."""


class Setting(NamedTuple):
    """A checked request. `problems` are the positions, then the instruments."""

    request: SimulationRequest
    problems: list[Problem[Option]]
    horizon: float

    @property
    def risks(self) -> list[int]:
        """The rows of `Mark.greeks` that the instruments hedge."""
        return [row for row, name in ((1, "gamma"), (2, "vega")) if name in self.request.neutralise]


def setting_of(request: SimulationRequest, limits: Limits = DEFAULT_LIMITS) -> Setting:
    """Raises a Refusal for anything that would stop a run."""
    problems: list[Problem[Option]] = []
    for entry in entries(request):
        with entry.blamed():
            resolved = resolve(entry.request, limits)
        problem: Any = resolved.problem
        option, terms = problem.contract, entry.request.contract
        if terms.type not in ("vanilla", "barrier") or getattr(terms, "parisian", None):
            raise Refusal(entry.pointer, "must be a vanilla or a barrier option, and not a Parisian, to be simulated")
        if not isinstance(option, Option) or option.expiry <= 64 * SAME_TIME or resolved.decision:
            raise Refusal(entry.pointer, "is settled, expires or falls due for exercise now; leave it out")
        if isinstance(problem.model, (Heston, LognormalMixture)):
            raise Refusal("/model/type", "must be black_scholes, merton, cev or local_volatility for a simulation")
        if not problem.model.typical_variance(problem.market.spot, option.expiry):
            raise Refusal("/model", "has no volatility, so there is nothing to hedge; give one")
        problems.append(problem)
    setting = Setting(request, problems, min(problem.contract.expiry for problem in problems))
    dates = sum(date < setting.horizon for problem in problems for date in problem.dates())
    tables = sum(2 if p.contract.barrier and p.contract.barrier.knock_in else 1 for p in problems)
    for i, count in enumerate(request.rebalances):
        stops = count * stops_per_rebalance(problems, count) + dates
        limits.check_memory(stops * SPOTS * 8 * (4 * tables + 6), f"/rebalances/{i}")
        if stops * request.paths * len(problems) > _MOST_STEPS:
            raise Refusal("/paths", f"× {stops:,} stops on each × contracts is past {_MOST_STEPS:,.0f}; use fewer")
    return setting


def check_span(request: SimulationRequest, limits: Limits = DEFAULT_LIMITS) -> None:
    """Refuse instruments that cannot hedge the position today."""
    if set(request.neutralise) != {"delta"}:
        terms = {name: getattr(request, name) for name in HedgeTerms.model_fields}
        hedge_ratios(HedgeRequest.model_construct(**terms), limits, _SPAN_SECONDS)


def simulate(setting: Setting, rebalances: int, seconds: float = math.inf) -> dict[str, Any]:
    """One Run, as plain data."""
    request, problems, _ = setting
    deadline, world = clock.now() + seconds, World(request, problems, rebalances)
    tables = [Tables.of(problem, world.times, world.spots(), 2 in setting.risks, deadline) for problem in problems]
    generator = np.random.default_rng(request.seed)
    blocks = [min(_BLOCK, request.paths - start) for start in range(0, request.paths, _BLOCK)]
    profits = np.concatenate([_profits(setting, world, tables, generator, count, deadline) for count in blocks])
    if not np.isfinite(profits @ profits):
        raise Refusal("", "these inputs give no finite profit; check the sizes of the drift, volatility and quantities")
    low, high = np.quantile(profits, [0.001, 0.999])
    counts, edges = np.histogram(profits.clip(low, high), _BINS, (low, max(high, low + 1e-9 * (1 + abs(low)))))
    return {
        "rebalances": rebalances,
        "mean": float(profits.mean()),
        "standard_error": float(profits.std(ddof=1)) / math.sqrt(profits.size),
        "rms": math.sqrt(profits @ profits / profits.size),
        "quantiles": dict(zip(map(str, QUANTILES), np.quantile(profits, QUANTILES).tolist(), strict=True)),
        "histogram": {"edges": edges.tolist(), "counts": counts.tolist()},
    }


def _profits(
    setting: Setting, world: World, tables: list[Tables], generator: np.random.Generator, count: int, deadline: float
) -> Array:
    """Each path's gains, discounted. What the hedge costs is borrowed at the rate, so only its gains count."""
    stocks, profits = np.full(count, world.market.spot), np.zeros(count)
    marks, held = [Mark(table, stocks) for table in tables], len(setting.request.positions)
    holdings = np.zeros((len(marks), count))
    holdings[:held] = [[position.quantity] for position in setting.request.positions]
    scales = np.abs([mark.greeks[:, 0] for mark in marks[held:] or marks]).max(axis=0)[setting.risks] + 1e-300
    shares = np.zeros(count)
    for index in range(1, world.times.size):
        if clock.now() > deadline:
            raise OutOfTime
        if index - 1 in world.rebalancing:
            greeks = np.array([mark.greeks for mark in marks])
            if setting.risks and len(marks) > held:
                risks = greeks[:, setting.risks] / scales[:, None]
                wanted, offered = -np.einsum("cp,crp->pr", holdings[:held], risks[:held]), risks[held:]
                gram = np.einsum("crp,csp->prs", offered, offered) + _RIDGE**2 * np.eye(len(setting.risks))
                holdings[held:] = np.einsum("crp,pr->cp", offered, np.linalg.solve(gram, wanted[..., None])[..., 0])
            if "delta" in setting.request.neutralise:
                shares = -np.einsum("cp,cp->p", holdings, greeks[:, 0])
        step = world.step(index, stocks, generator)
        with_dividends = step.arrived * world.reinvested[index - 1]
        profits += shares * (world.discounts[index] * with_dividends - world.discounts[index - 1] * stocks)
        for mark, holding in zip(marks, holdings, strict=True):
            before = mark.worth
            mark.advance(step)
            profits += holding * (mark.worth - before)
        stocks = step.stocks
    return profits
