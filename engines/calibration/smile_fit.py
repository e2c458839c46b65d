"""Fits one slice's local volatility to its quotes: robust, penalised Gauss–Newton on the logarithms at some knots."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from engines.numerics.jit import Array

LOG_RANGE = (np.log(0.005), np.log(10.0))
"""Local volatilities stay within this, which is what makes the surface free of arbitrage."""
_TO_MID, _TO_BAND, _BAND = 0.4, 4.0, 0.7

Pricer = Callable[[Array], tuple[Array, Array]]
"""Log volatilities to the quotes' prices and their derivatives."""


class Smile(NamedTuple):
    """What is fitted. `prior` only settles what the quotes leave open; `penalty` is a quadratic form."""

    price: Pricer
    prior: Array
    penalty: Array
    is_out: np.ndarray
    """Whether each quote is out of the money."""


class Fit(NamedTuple):
    """The log volatilities; and for each quote its price, the premium for early exercise in that, and if it matches."""

    logs: Array
    prices: Array
    premiums: Array
    is_matched: np.ndarray


class Targets(NamedTuple):
    """Each quote's mid and half-spread. One with a weight of 0 is priced but not fitted."""

    mids: Array
    halves: Array
    weights: Array


def roughness(places: Array) -> Array:
    """The quadratic form ∫ 2·f″² + f′²/2 over knots at `places`, which are in deviations of the log price."""
    gaps = np.diff(places)
    slopes = np.diff(np.eye(places.size), axis=0) / gaps[:, None]
    bends = np.diff(slopes, axis=0)
    form: Array = 4 * bends.T @ (bends / (gaps[1:] + gaps[:-1])[:, None]) + slopes.T @ (slopes * gaps[:, None]) / 2
    return form


def _loss(misses: Array) -> tuple[Array, Array, Array]:
    """The loss for misses in half-spreads, its slope, and a curvature that bounds it.

    Inside the spread there is a gentle pull to the mid; near its edge a steep wall. Past the edge the loss grows only
    linearly, so that one stale quote cannot drag its neighbours out of theirs.
    """
    size = np.abs(misses)
    held = np.minimum(size, 1.0)
    past_band = np.maximum(held - _BAND, 0.0)
    slope = _TO_MID**2 * held + _TO_BAND**2 * past_band
    loss = (_TO_MID**2 * held**2 + _TO_BAND**2 * past_band**2) / 2 + slope * (size - held)
    curvature = np.where(size > 1, slope / np.maximum(size, 1.0), _TO_MID**2 + _TO_BAND**2 * (size > _BAND))
    return loss, np.sign(misses) * slope, curvature


def _least_loss(smile: Smile, start: Array, targets: Targets) -> tuple[Array, Array]:
    """The log volatilities, and the prices that they give."""
    (price, prior, penalty, _), (mids, halves, weights) = smile, targets
    anchor = 0.02 * np.eye(start.size)

    def objective(logs: Array, prices: Array) -> float:
        apart = logs - prior
        return float(
            weights @ _loss((prices - mids) / halves)[0] + (logs @ penalty @ logs + apart @ anchor @ apart) / 2
        )

    logs, (prices, slopes) = start, price(start)
    for _ in range(40):
        # The prices are dear and nearly linear, the loss is cheap and not: minimise it on the linearised prices first.
        scaled, step, now = slopes / halves[:, None], np.zeros_like(logs), objective(logs, prices)
        expected = now
        for _ in range(8):
            _, slope, curvature = _loss((prices + slopes @ step - mids) / halves)
            gradient = scaled.T @ (weights * slope) + penalty @ (logs + step) + anchor @ (logs + step - prior)
            more = -np.linalg.solve(scaled.T @ (scaled * (weights * curvature)[:, None]) + penalty + anchor, gradient)
            tries = (step + more * share for share in (1.0, 0.4, 0.1, 0.02))
            better = next((s for s in tries if objective(logs + s, prices + slopes @ s) < expected), None)
            if better is None:
                break
            step, before, expected = better, expected, objective(logs + better, prices + slopes @ better)
            if before - expected < 0.02 * (now - expected):
                break
        if now - expected < 0.01 * now + 0.02:
            break
        for share in (1.0, 0.3, 0.08):
            tried = np.clip(logs + share * step / max(np.abs(step).max() / 0.7, 1.0), *LOG_RANGE)
            tried_prices, tried_slopes = price(tried)
            if objective(tried, tried_prices) < now:
                logs, prices, slopes = tried, tried_prices, tried_slopes
                break
        else:
            break
    return logs, prices


def fit_to_spreads(
    smile: Smile, premiums_at: Callable[[Array], Array], bids: Array, asks: Array, clean: float, logs: Array
) -> Fit:
    """From `logs`, until premiums settle and each quote is matched or given up. A plain price may miss by `clean`."""
    mids, halves = (asks + bids) / 2, (asks - bids) / 2
    allowed = np.where(halves > 0, np.maximum(halves, clean / 8), clean)
    aim, weights, premiums = np.where(halves > 0, allowed, clean / 3), np.ones(mids.size), premiums_at(smile.prior)
    europeans = smile.price(smile.prior)[0] if premiums.any() else premiums
    for _ in range(12):
        # Out of the money the premium moves with the European, and may be the larger: held still, it would overshoot.
        ratios, last = smile.is_out * premiums / np.maximum(europeans, clean / 100), europeans
        targets = Targets(last + (mids - premiums - last) / (1 + ratios), aim / (1 + ratios), weights)
        logs, europeans = _least_loss(smile, logs, targets)
        expected, premiums = premiums + ratios * (europeans - last), premiums_at(logs)
        misses = np.abs(europeans + premiums - mids) / allowed
        if np.max(weights * np.abs(premiums - expected) / allowed) > 0.3:
            continue
        if (worst := np.max(weights * misses)) <= 1:
            break
        # The worst are given up first, since they may be what keeps the others out.
        if np.array_equal(aim, allowed):
            weights[misses > max(worst / 2, 1)] = 0.0
        aim = allowed
    return Fit(logs, europeans + premiums, premiums, misses <= 1)
