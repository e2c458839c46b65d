"""A contract on one stock, in its market, under its model."""

import math
from typing import Any, Generic, NamedTuple, TypeVar

from engines.terms.convertible import Convertible
from engines.terms.market import Market
from engines.terms.models import BlackScholes, Model
from engines.terms.multi_asset import MultiProblem
from engines.terms.options import Cash, Compound, Option
from engines.terms.paths import Asian, Lookback

StockContract = Option | Compound | Asian | Lookback | Convertible | Cash
ContractT = TypeVar("ContractT", bound=StockContract, covariant=True)


class Problem(NamedTuple, Generic[ContractT]):
    """What a single-asset engine prices."""

    contract: ContractT
    market: Market
    model: Model

    @property
    def size(self) -> float:
        """The scale of the price: a bond's face, a cash digital's cash, else the spot."""
        contract: StockContract = self.contract
        if isinstance(contract, Convertible):
            return contract.face
        if isinstance(contract, Option) and contract.payoff.kind == "cash_or_nothing":
            return contract.payoff.cash
        return self.market.spot

    def is_flat(self) -> bool:
        """Whether this is Black–Scholes with constant numbers up to expiry and no dividend."""
        expiry, model = self.contract.expiry, self.model
        return isinstance(model, BlackScholes) and model.variance.is_flat(expiry) and self.market.is_flat(expiry)

    def may_pay_out_all(self, deviations: float) -> bool:
        """Whether cash dividends take a stock that has fallen by so many deviations to 0, or below."""
        market, paid = self.market, self.market.dividends
        if paid is None or paid.model == "escrowed":
            return False
        variance = self.model.typical_variance(market.spot, self.contract.expiry)
        fallen = market.spot * math.exp(-deviations * math.sqrt(variance) - variance / 2)
        return market.cash_dividend_value() > fallen

    def dates(self) -> list[float]:
        """Every time at which the contract, the market or the model does anything, unsorted."""
        expiry = self.contract.expiry
        return [*self.contract.dates(), *self.market.dates(expiry), *self.model.dates(expiry)]

    def aged(self, dt: float) -> "Problem[Any]":
        """The same spot `dt` years later, every date fixed."""
        return Problem(self.contract.aged(dt, self.market.spot), self.market.aged(dt), self.model.aged(dt))


AnyProblem = Problem[Any] | MultiProblem
