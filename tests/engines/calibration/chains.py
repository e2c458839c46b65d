"""Option chains made from Heston's model, which the fit knows nothing of."""

import math
import random

from tests.requests import priced, vanilla

HESTON = {"type": "heston", "v0": 0.04, "kappa": 1.5, "theta": 0.06, "sigma": 0.6, "rho": -0.7}


def clean_chain(expiries, count, market=None, model=HESTON, american_puts=False):
    """Out-of-the-money quotes on uneven strikes, out to about 2.5 deviations."""
    draw, quotes = random.Random(1), []
    for expiry in expiries:
        for i in range(count):
            strike = round(100 * math.exp((4.5 * (i + draw.random() * 0.8) / count - 2.5) * 0.22 * expiry**0.5), 2)
            terms = {"right": "put" if strike < 100 else "call", "strike": strike, "expiry": expiry}
            terms |= {"exercise": "american"} if american_puts and strike < 100 else {}
            quotes.append(terms | {"price": priced(vanilla(**terms), market, model, tolerance=1e-3).price})
    return quotes


def with_spreads(quotes):
    """Each price as a bid and an ask in whole cents, placed unevenly around it; far wings get a bid of 0."""
    draw, spread = random.Random(2), []
    for quote in quotes:
        price, width, share = quote["price"], 0.04 + 0.02 * quote["price"], draw.uniform(0.2, 0.8)
        bid, ask = math.floor(100 * (price - share * width)), math.ceil(100 * (price + (1 - share) * width))
        spread.append(
            {name: quote[name] for name in quote if name != "price"} | {"bid": max(bid, 0) / 100, "ask": ask / 100}
        )
    return spread
