"""QuantLib's side of the race: each request as its instrument, and its engines' settings from cheap to dear."""

from collections.abc import Callable
from typing import Any

import QuantLib as ql

from benchmarks.race.workloads import Json

VALUATION, YEAR = ql.Date(1, 3, 2027), ql.Actual360()
ql.Settings.instance().evaluationDate = VALUATION


class Rival:
    """One request, in QuantLib's objects."""

    def __init__(self, request: Json) -> None:
        self.terms, self.market, self.model = request["contract"], request["market"], request["model"]
        self.rate, self.dividend_yield = (
            ql.YieldTermStructureHandle(ql.FlatForward(VALUATION, self.market[name], YEAR))
            for name in ("rate", "dividend_yield")
        )

    def stock(self, spot: float | None = None, volatility: float | None = None) -> Any:
        flat = ql.BlackConstantVol(VALUATION, ql.NullCalendar(), volatility or self.model["volatility"], YEAR)
        level = ql.makeQuoteHandle(spot or self.market["spot"])
        return ql.BlackScholesMertonProcess(level, self.dividend_yield, self.rate, ql.BlackVolTermStructureHandle(flat))

    def heston(self) -> Any:
        values = (self.model[name] for name in ("v0", "kappa", "theta", "sigma", "rho"))
        return ql.HestonModel(
            ql.HestonProcess(self.rate, self.dividend_yield, ql.makeQuoteHandle(self.market["spot"]), *values)
        )

    def grid(self, time_steps: int, space_steps: int) -> Any:
        paid = [ql.FixedDividend(one["amount"], _date(one["time"])) for one in self.market.get("dividends", [])]
        return ql.FdBlackScholesVanillaEngine(self.stock(), ql.DividendSchedule(paid), time_steps, space_steps, 2)

    def choi(self, spread: float) -> Any:
        stocks = list(map(self.stock, self.market["spot"], self.model["volatility"]))
        matrix = ql.Matrix(5, 5, self.model["correlation"])
        for i in range(5):
            matrix[i][i] = 1.0
        return ql.ChoiBasketEngine(stocks, matrix, spread)

    def instrument(self) -> Any:
        terms = self.terms
        if terms["type"] == "convertible":
            return self._bond()
        payoff = ql.PlainVanillaPayoff(ql.Option.Call if terms["right"] == "call" else ql.Option.Put, terms["strike"])
        end = _date(terms["expiry"])
        match terms["type"], terms.get("exercise"):
            case "vanilla", "american":
                return ql.VanillaOption(payoff, ql.AmericanExercise(VALUATION, end))
            case "vanilla", "bermudan":
                return ql.VanillaOption(payoff, ql.BermudanExercise(self._twelve_dates()))
            case "asian", _:
                dates = self._twelve_dates()
                return ql.DiscreteAveragingAsianOption(
                    ql.Average.Arithmetic, 0, 0, dates, payoff, ql.EuropeanExercise(end)
                )
            case "barrier", _:
                return ql.BarrierOption(ql.Barrier.DownOut, terms["lower"], 0, payoff, ql.EuropeanExercise(end))
            case "multi_asset", _:
                return ql.BasketOption(ql.AverageBasketPayoff(payoff, 5), ql.EuropeanExercise(end))
        return ql.VanillaOption(payoff, ql.EuropeanExercise(end))

    def _twelve_dates(self) -> list[Any]:
        return [_date(self.terms["expiry"] * month / 12) for month in range(1, 13)]

    def _bond(self) -> Any:
        terms, end = self.terms, _date(self.terms["maturity"])
        rights = [
            ql.Callability(ql.BondPrice(right["price"], ql.BondPrice.Clean), kind, _date(right["start"]))
            for kind, listed in ((ql.Callability.Call, terms["calls"]), (ql.Callability.Put, terms["puts"]))
            for right in listed
        ]
        coupons = ql.MakeSchedule(VALUATION, end, ql.Period("180D"))
        exercise, ratio, rates = ql.AmericanExercise(VALUATION, end), terms["conversion_ratio"], [terms["coupon_rate"]]
        return ql.ConvertibleFixedCouponBond(exercise, ratio, rights, VALUATION, 0, rates, YEAR, coupons, 100)


def _date(years: float) -> Any:
    return VALUATION + round(360 * years)


Ladder = tuple[str, Callable[..., Any], list[tuple[Any, ...]]]
"""An engine's name, how it is made from a Rival and a setting, and the settings in order of cost."""

_GRIDS = sorted(((100 << t, 100 << x) for t in range(7) for x in range(1, 6)), key=lambda size: size[0] * size[1])
_GRID: list[Ladder] = [("grid", Rival.grid, _GRIDS)]
_FIXED_POINTS = [(15, 5, 11), (25, 5, 13), (25, 8, 16), (31, 10, 24), (41, 12, 24), (41, 12, 32), (61, 16, 32)]

LADDERS: dict[str, list[Ladder]] = {
    "European": [("formula", lambda r: ql.AnalyticEuropeanEngine(r.stock()), [()])],
    "Heston European": [
        (
            "Gauss–Laguerre",
            lambda r, n: ql.AnalyticHestonEngine(r.heston(), n),
            [(16,), (24,), (32,), (48,), (64,), (128,)],
        ),
    ],
    "American": [
        (
            "fixed point",
            lambda r, *s: ql.QdFpAmericanEngine(r.stock(), ql.QdFpLegendreTanhSinhScheme(*s, 1e-8)),
            _FIXED_POINTS,
        ),
        (
            "fixed point, Legendre",
            lambda r, *s: ql.QdFpAmericanEngine(r.stock(), ql.QdFpLegendreScheme(*s, 3 * s[0])),
            _FIXED_POINTS,
        ),
    ],
    "American, cash dividends": _GRID,
    "Bermudan": _GRID,
    "arithmetic Asian": [
        ("Choi", lambda r, n: ql.ChoiAsianEngine(r.stock(), n, 1 << 20), [(n,) for n in range(3, 14)])
    ],
    "five-asset basket": [("Choi", Rival.choi, [(n,) for n in range(3, 26)])],
    "convertible": [
        (
            "tree",
            lambda r, tree, n: ql.BinomialConvertibleEngine(r.stock(), tree, n, ql.makeQuoteHandle(0.0)),
            [(tree, 100 << n) for n in range(7) for tree in ("crr", "lr")],
        )
    ],
    "discrete barrier": [
        (
            "Sobol",
            lambda r, n: ql.MCBarrierEngine(
                r.stock(), "ld", 60, brownianBridge=True, requiredSamples=n, isBiased=True, seed=1
            ),
            [((1 << n) - 1,) for n in range(13, 20)],
        )
    ],
}
