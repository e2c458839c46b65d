"""The time for a hedge simulation of 10,000 paths and 252 rebalances: `python -m benchmarks.hedging`."""

from time import perf_counter

from engines.hedging.simulation import setting_of, simulate
from engines.hedging.spec import SimulationRequest
from engines.spec.parsing import parse

PUT = {"type": "vanilla", "right": "put", "strike": 100, "expiry": 1}
CONTRACTS = {
    "European": PUT,
    "American": PUT | {"exercise": "american"},
    "barrier": PUT | {"type": "barrier", "knock": "in", "lower": 85},
}


def main() -> None:
    for name, contract in CONTRACTS.items():
        book = {"market": {"spot": 100, "rate": 0.05}, "model": {"volatility": 0.2}, "rebalances": [252]}
        setting = setting_of(parse(SimulationRequest, book | {"positions": [{"contract": contract, "quantity": -1}]}))
        simulate(setting, 2)
        started = perf_counter()
        run = simulate(setting, 252)
        print(f"{name}: {perf_counter() - started:.2f} s, rms {run['rms']:.3f}")


if __name__ == "__main__":
    main()
