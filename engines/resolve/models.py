"""Models of one stock."""

import math

import numpy as np

from engines.errors import Refusal
from engines.resolve.dates import Calendar
from engines.resolve.market import Notes, check_lengths, note_percent, variance_curve
from engines.spec import models as spec
from engines.terms.models import BlackScholes, Cev, Heston, LocalVolatility, LognormalMixture, Merton, Model


def resolve_model(model: spec.StockModel | spec.AnyModel, calendar: Calendar, spot: float, notes: Notes) -> Model:
    match model:
        case spec.AnyBlackScholesModel() | spec.BlackScholesModel():
            if isinstance(model.volatility, list):
                raise Refusal("/model/volatility", "may be a list only for a multi_asset contract; give one value")
            if isinstance(model, spec.AnyBlackScholesModel) and model.correlation is not None:
                raise Refusal("/model/correlation", "applies only to a multi_asset contract; remove it")
            return BlackScholes(variance_curve(model.volatility, calendar, "/model/volatility", notes))
        case spec.MertonModel():
            variance = variance_curve(model.volatility, calendar, "/model/volatility", notes)
            note_percent(model.jump_volatility, 3.0, "/model/jump_volatility", notes)
            return Merton(variance, model.jump_intensity, model.jump_mean, model.jump_volatility)
        case spec.CevModel():
            note_percent(model.volatility, 3.0, "/model/volatility", notes)
            return Cev(model.volatility, model.beta, model.reference_spot or spot)
        case spec.LocalVolatilityModel():
            return _local_volatility(model, calendar, notes)
        case spec.LognormalMixtureModel():
            return _mixture(model, notes)
        case spec.HestonModel():
            for name, variance_rate in (("v0", model.v0), ("theta", model.theta)):
                if variance_rate > 9:
                    message = f"/model/{name} is a variance, so this is a volatility of {math.sqrt(variance_rate):.0%}"
                    notes.append(("looks_like_percent", message))
            return Heston(model.v0, model.kappa, model.theta, model.sigma, model.rho)


def _local_volatility(model: spec.LocalVolatilityModel, calendar: Calendar, notes: Notes) -> LocalVolatility:
    times, spots = calendar.rising(model.times, "/model/times"), np.array(model.spots)
    for i in np.flatnonzero(np.diff(spots) <= 0):
        raise Refusal(f"/model/spots/{i + 1}", "is not above the spot before it; list the spots in rising order")
    check_lengths(len(model.values), len(times), "/model/values", "time")
    for row, values in enumerate(model.values):
        check_lengths(len(values), len(spots), f"/model/values/{row}", "spot")
    table = np.array(model.values)
    note_percent(float(np.median(table)), 3.0, "/model/values", notes)
    return LocalVolatility(times, spots, table)


def _mixture(model: spec.LognormalMixtureModel, notes: Notes) -> LognormalMixture:
    check_lengths(len(model.volatilities), len(model.weights), "/model/volatilities", "weight")
    weights, volatilities = np.array(model.weights), np.array(model.volatilities)
    if abs(weights.sum() - 1) > 1e-9:
        raise Refusal("/model/weights", f"sum to {weights.sum():.10g}; make them sum to 1")
    note_percent(float(volatilities.max()), 3.0, "/model/volatilities", notes)
    return LognormalMixture(weights[weights > 0] / weights.sum(), volatilities[weights > 0])
