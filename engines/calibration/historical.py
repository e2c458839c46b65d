"""Volatility from a price series."""

import math

import numpy as np

from engines.calibration.spec import HistoricalVolatilityRequest


def historical_volatility(request: HistoricalVolatilityRequest) -> dict[str, float]:
    """The sample deviation of log returns, annualised, and its standard error if the returns are normal."""
    returns = np.diff(np.log(request.prices))
    volatility = float(returns.std(ddof=1)) * math.sqrt(request.periods_per_year)
    return {"volatility": volatility, "standard_error": volatility / math.sqrt(2 * (returns.size - 1))}
