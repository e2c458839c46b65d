"""Whole trees written the slow, obvious way, and a way to run an engine's tree without measuring its error."""

import math
from functools import cache

from engines import clock, dispatch
from engines.engine import Goal
from engines.limits import DEFAULT_LIMITS
from engines.resolve import resolve
from engines.spec.parsing import parse
from engines.spec.request import PriceRequest
from tests.requests import MARKET


def parsed(contract, market=None, model=0.25, **method):
    """(problem, method)."""
    model = model if isinstance(model, dict) else {"volatility": model}
    body = {"contract": contract, "market": MARKET | (market or {}), "model": model, "method": method}
    request = parse(PriceRequest, body)
    return resolve(request).problem, request.method


def tree(contract, market=None, model=0.25, greeks=(), **method):
    """The estimate of a tree with given steps."""
    goal = Goal(1e-3, greeks, clock.now() + 60, DEFAULT_LIMITS, dispatch.best)
    return dispatch.solve(*parsed(contract, market, model, **method), goal)[0]


def crr(steps, expiry=1.0, volatility=0.25):
    """(up factor, up probability, discount) in `MARKET`."""
    dt = expiry / steps
    up = math.exp(volatility * math.sqrt(dt))
    growth = math.exp((MARKET["rate"] - MARKET["dividend_yield"]) * dt)
    return up, (growth - 1 / up) / (up - 1 / up), math.exp(-MARKET["rate"] * dt)


def crr_value(steps, settle, state=None, update=lambda step, stock, state: state):
    """A one-year CRR tree by recursion. `settle(step, stock, state, held)` values a node; `held` is None last."""
    up, chance, discount = crr(steps)

    @cache
    def value(step, level, state):
        stock = MARKET["spot"] * up**level
        state = update(step, stock, state)
        if step == steps:
            return settle(step, stock, state, None)
        held = chance * value(step + 1, level + 1, state) + (1 - chance) * value(step + 1, level - 1, state)
        return settle(step, stock, state, discount * held)

    return value(0, 0, state)
