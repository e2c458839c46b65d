"""Seeded random requests over every family and model, with the awkward corners well represented."""

import math
import random
from typing import Any

Json = dict[str, Any]
SPOT = 100.0
MULTI_ASSET_PAYOFFS = (
    "basket", "basket", "spread", "geometric_basket", "max", "min", "multi_strike", "pyramid", "madonna",
    "best_of_cash", "binary_max",
)  # fmt: skip


class Draw(random.Random):
    """One request's random choices. Strikes and barriers are placed in deviations of the log price."""

    def __init__(self, seed: int, index: int) -> None:
        super().__init__(f"{seed}/{index}")
        is_awkward = self.chance(0.4)
        self.expiry = self.log_uniform(1 / 365, 30) if is_awkward else self.log_uniform(0.1, 3)
        self.volatility = self.log_uniform(0.02, 1.5) if is_awkward else self.uniform(0.1, 0.5)
        self.deviation = min(self.volatility * math.sqrt(self.expiry), 1.0)
        self.is_far = index % 8 == 7
        """Far from the money, where every level of a method may miss the little that is left to chance."""

    def chance(self, probability: float) -> bool:
        return self.random() < probability

    def log_uniform(self, low: float, high: float) -> float:
        return math.exp(self.uniform(math.log(low), math.log(high)))

    def request(self) -> Json:
        families = (self.vanilla, self.barrier, self.asian, self.lookback, self.convertible, self.compound)
        family = self.choices([*families, self.multi_asset], [26, 24, 13, 11, 9, 4, 13])[0]
        contract, market = family(), self.market()
        if contract["type"] == "multi_asset":
            return self.several(contract, market)
        market |= self.dividends()
        if contract["type"] == "convertible":
            market |= self.credit()
        model = self.model(has_jumps_or_heston=contract["type"] != "convertible")
        return {"contract": contract, "market": market, "model": model}

    def market(self) -> Json:
        rate = self.choice([self.uniform(0, 0.1), self.uniform(0, 0.1), self.uniform(-0.03, 0.01)])
        dividend_yield = self.choice([0.0, rate, self.uniform(0, 0.08), self.uniform(-0.03, 0.05)])
        curve = {"times": self.times(2), "values": [rate + self.uniform(-0.01, 0.01), rate]}
        return {"spot": SPOT, "rate": curve if self.chance(0.15) else rate, "dividend_yield": dividend_yield}

    def dividends(self) -> Json:
        if not self.chance(0.22):
            return {}
        size = {"fraction": self.uniform(0.005, 0.04)} if self.chance(0.25) else {"amount": self.uniform(0.2, 4)}
        paid = [{"time": time, **size} for time in self.times(self.randint(1, 4))]
        return {"dividends": paid, "dividend_model": self.choice(["spot", "spot", "escrowed", "forward"])}

    def credit(self) -> Json:
        spread = self.uniform(0.005, 0.06)
        hazard = {"hazard_rate": spread, "recovery": self.uniform(0, 0.6), "stock_drop": self.choice([1, 0.5, 0])}
        short_rate = {"mean_reversion": 0.1, "volatility": 0.01, "correlation": self.uniform(-0.5, 0.5)}
        credits = [
            {"model": "spread", "spread": spread},
            {"model": "blended", "spread": spread},
            {"model": "hazard"} | hazard,
        ]
        return self.choices([{}, *({"credit": c} for c in credits), {"short_rate": short_rate}], [4, 2, 1, 2, 1])[0]

    def model(self, has_jumps_or_heston: bool) -> Json:
        level = self.volatility
        if self.chance(0.68):
            curve = {"times": self.times(2), "values": [level * self.uniform(0.6, 1.0), level]}
            return {"type": "black_scholes", "volatility": curve if self.chance(0.15) else level}
        weight, skew = self.uniform(0.2, 0.8), self.uniform(0, 0.4)
        spots = [SPOT * math.exp(self.deviation * away) for away in (-1.5, -0.4, 0.5, 1.5)]
        smile = [level * factor for factor in (1 + skew, 1 + skew / 3, 1 - skew / 4, 1.0)]
        models: list[Json] = [
            {"type": "cev", "volatility": level, "beta": self.uniform(-1, 0.95)},
            {"type": "local_volatility", "times": self.times(2), "spots": spots, "values": [smile, [level] * 4]},
            {"type": "lognormal_mixture", "weights": [weight, 1 - weight], "volatilities": [0.7 * level, 1.3 * level]},
        ]
        jumps = {"jump_intensity": self.uniform(0.1, 2), "jump_mean": self.uniform(-0.3, 0.1)}
        variance = {"v0": level**2, "theta": level**2 * self.uniform(0.5, 2), "sigma": level * self.uniform(0, 3)}
        if has_jumps_or_heston:
            models += [
                {"type": "merton", "volatility": level, "jump_volatility": self.uniform(0.05, 0.3)} | jumps,
                {"type": "heston", "kappa": self.uniform(0.3, 4), "rho": self.uniform(-0.9, 0.3)} | variance,
            ]
        return self.choice(models)

    def times(self, count: int) -> list[float]:
        return [self.expiry * (i + self.uniform(0.1, 0.95)) / count for i in range(count)]

    def schedule(self) -> Any:
        count = self.choice([2, 4, 6, 12, 12, 26, 52])
        return {"count": count} if self.chance(0.7) else self.times(count)

    def strike(self) -> float:
        away = self.choice([-1, 1]) * self.uniform(1.5, 5) if self.is_far else self.gauss(0, 0.7)
        return SPOT * math.exp(away * self.deviation)

    def level(self, side: int) -> float:
        away = self.log_uniform(0.002, 0.2) if self.chance(0.25) else self.uniform(0.3, 5 if self.is_far else 2)
        return SPOT * math.exp(side * away * self.deviation)

    def option(self, family: str) -> Json:
        return {"type": family, "right": self.choice(["call", "put"]), "strike": self.strike(), "expiry": self.expiry}

    def exercise(self, european: float) -> Json:
        if self.chance(european):
            return {}
        bermudan = {"exercise": "bermudan", "exercise_times": self.schedule()}
        return {"exercise": "american"} if self.chance(0.6) else bermudan

    def payoff(self) -> Json:
        others = [{"payoff": "cash_or_nothing", "cash": SPOT}, {"payoff": "asset_or_nothing"}, {"payoff": "forward"}]
        return self.choice(others) if self.chance(0.15) else {}

    def vanilla(self) -> Json:
        return self.option("vanilla") | self.exercise(0.3) | self.payoff()

    def barrier(self) -> Json:
        contract = (
            self.option("barrier") | self.exercise(0.8) | self.payoff() | {"knock": self.choice(["out", "out", "in"])}
        )
        for name, side in self.choice([[("lower", -1)], [("upper", 1)], [("lower", -1), ("upper", 1)]]):
            level = self.level(side)
            growing = {"initial": level, "growth": side * self.uniform(0, 0.5) * self.deviation / self.expiry}
            stepped = {"times": self.times(2), "values": [self.choice([level, None]), self.level(side)]}
            contract[name] = self.choices([level, growing, stepped], [8, 1, 1])[0]
        if self.chance(0.4):
            contract["monitoring"] = self.schedule()
        if self.chance(0.3):
            contract["rebate"] = self.uniform(0.5, 5)
            contract["rebate_at"] = self.choice(["hit", "expiry"]) if contract["knock"] == "out" else "expiry"
        if self.chance(0.07):
            contract["parisian"] = {"window": self.expiry * self.uniform(0.02, 0.3), "cumulative": self.chance(0.5)}
        return contract

    def asian(self) -> Json:
        contract = self.option("asian") | {"average": "geometric" if self.chance(0.25) else "arithmetic"}
        if self.chance(0.25):
            contract["strike"] = "floating"
        if self.chance(0.7):
            past = {"past_fixings": [self.strike() for _ in range(3)]} if self.chance(0.25) else {}
            return contract | {"fixings": self.schedule()} | past
        seasoned = {"averaging_start": -self.expiry / 2, "past_average": self.strike()}
        return (
            contract | {"fixings": "continuous"} | self.choice([{}, {}, seasoned, {"averaging_start": self.expiry / 3}])
        )

    def lookback(self) -> Json:
        contract = self.option("lookback") | ({"strike": "floating"} if self.chance(0.5) else {})
        side = 1 if (contract["right"] == "call") != (contract["strike"] == "floating") else -1
        extras: list[tuple[float, Json]] = [
            (0.4, {"extreme": self.level(side)}),
            (0.55, {"monitoring": self.schedule()}),
            (0.15, {"exercise": "american"}),
            (0.15, self.choice([{"lower": self.level(-1)}, {"upper": self.level(1)}])),
        ]
        for probability, terms in extras:
            contract |= terms if self.chance(probability) else {}
        return contract

    def compound(self) -> Json:
        times = [*self.times(self.randint(1, 3)), self.expiry]
        strikes = [SPOT * self.deviation * self.uniform(0.03, 0.4) for _ in times[1:]] + [self.strike()]
        stages = [
            {"right": self.choice(["call", "call", "put"]), "strike": strike, "expiry": time}
            for strike, time in zip(strikes, times, strict=True)
        ]
        return {"type": "compound", "stages": stages}

    def convertible(self) -> Json:
        ratio = SPOT / self.strike()
        contract = {"type": "convertible", "maturity": self.expiry, "conversion_ratio": ratio}
        first, second = self.times(2)
        call = {"start": self.choice([0, first]), "end": self.expiry, "price": self.uniform(102, 125)}
        calls = [[], [{"start": second, "price": call["price"]}], [call], [call | {"trigger": 130 / ratio}]]
        puts = [[], [{"start": first, "price": self.uniform(95, 102)}]]
        coupon_rate = self.choice([0, self.uniform(0.01, 0.07)])
        return contract | {"coupon_rate": coupon_rate, "calls": self.choice(calls), "puts": self.choice(puts)}

    def multi_asset(self) -> Json:
        contract = self.option("multi_asset") | self.exercise(0.85) | {"payoff": self.choice(MULTI_ASSET_PAYOFFS)}
        if self.chance(0.12):
            contract["barriers"] = [{"asset": 0} | self.choice([{"lower": self.level(-1)}, {"upper": self.level(1)}])]
            contract["monitoring"] = self.choice(["continuous", self.schedule()])
        return contract

    def several(self, contract: Json, market: Json) -> Json:
        payoff = contract["payoff"]
        assets = 2 if payoff == "spread" else self.choice([2, 2, 2, 3, 3, 5, 10])
        if payoff in ("multi_strike", "pyramid", "madonna"):
            contract["strikes"] = [self.strike() for _ in range(assets)]
        if payoff in ("spread", "multi_strike", "pyramid", "madonna"):
            contract["strike"] = SPOT * self.deviation * self.uniform(-0.2, 0.8)
        contract |= {"best_of_cash": {"right": "call"}, "binary_max": {"cash": SPOT}}.get(payoff, {})
        loadings = [self.uniform(-0.4, 0.95) for _ in range(assets)]
        matrix = [[1.0 if i == j else a * b for j, b in enumerate(loadings)] for i, a in enumerate(loadings)]
        correlation = self.choices([matrix, self.uniform(0, 0.9), 1.0, -1 / (assets - 1)], [10, 8, 1, 1])[0]
        volatilities = [self.volatility * self.uniform(0.6, 1.0) for _ in range(assets)]
        market["spot"] = [SPOT, *(SPOT * math.exp(self.gauss(0, 0.3) * self.deviation) for _ in range(assets - 1))]
        model = {"type": "black_scholes", "volatility": volatilities, "correlation": correlation}
        return {"contract": contract, "market": market, "model": model}
