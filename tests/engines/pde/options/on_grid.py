"""Prices a request with the general grid, whichever engine `auto` would have chosen."""

from types import SimpleNamespace

from msgspec.structs import asdict

from engines import clock, dispatch
from engines.engine import Goal
from engines.limits import DEFAULT_LIMITS
from engines.pde.options import general
from engines.resolve import resolve
from engines.spec.methods import FiniteDifferenceMethod
from engines.spec.parsing import parse
from engines.spec.request import PriceRequest
from tests.requests import MARKET


def problem_of(contract, market=None, model=0.25):
    model = model if isinstance(model, dict) else {"volatility": model}
    request = {"contract": contract, "market": MARKET | (market or {}), "model": model}
    return resolve(parse(PriceRequest, request), DEFAULT_LIMITS).problem


def on_grid(contract, market=None, model=0.25, tolerance=1e-4, greeks=(), limits=DEFAULT_LIMITS):
    goal = Goal(tolerance, tuple(greeks), clock.now() + 20, limits, dispatch.best)
    found = general.solve(problem_of(contract, market, model), FiniteDifferenceMethod(), goal)
    return SimpleNamespace(**asdict(found), tolerance=tolerance, converged=found.error <= tolerance)
