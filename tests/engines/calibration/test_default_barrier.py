"""The implied default boundary, against the first-passage formula and a direct integral."""

import math

import pytest
from scipy.integrate import quad
from scipy.stats import norm

from engines import Refusal
from engines.calibration.default_barrier import implied_barrier
from engines.calibration.spec import ImpliedBarrierRequest
from engines.spec.parsing import parse
from tests.requests import MARKET, barrier, priced

DRIFT = 0.03 - 0.3**2 / 2


def implied(times, chances, model=None):
    request = {
        "market": MARKET,
        "model": model or {"volatility": 0.3},
        "times": times,
        "default_probabilities": chances,
    }
    return implied_barrier(parse(ImpliedBarrierRequest, request))


def hit_chance(distance, time):
    s = 0.3 * math.sqrt(time)
    mirrored = math.exp(2 * DRIFT * distance / 0.09) * norm.cdf((distance + DRIFT * time) / s)
    return norm.cdf((distance - DRIFT * time) / s) + mirrored


def test_a_level_barrier_is_recovered():
    times = [0.5, 1, 2, 5]
    answer = implied(times, [hit_chance(math.log(0.6), time) for time in times])
    assert max(abs(level - 60) for level in answer["lower"]["values"]) <= answer["error"] < 0.005


@pytest.mark.parametrize("second", [55, 85])
def test_a_step_is_recovered(second):
    first, then = math.log(0.7), math.log(second / 100)

    def survives(x):
        return norm.pdf(x, DRIFT, 0.3) * -math.expm1(2 * first * (x - first) / 0.09) * (1 - hit_chance(then - x, 1))

    answer = implied([1, 2], [hit_chance(first, 1), 1 - quad(survives, max(first, then), 4, epsabs=1e-12)[0]])
    assert answer["lower"]["values"] == pytest.approx([70, second], abs=answer["error"])


def test_a_period_with_no_default_has_no_barrier_and_other_models_work():
    model = {"type": "cev", "volatility": 0.3, "beta": 0.5}
    lower = implied([1, 2, 3], [0.02, 0.02, 0.1], model)["lower"]
    assert lower["values"][1] is None
    survival = priced(barrier(strike=0, expiry=3, payoff="cash_or_nothing", lower=lower), model=model)
    assert survival.price * math.exp(0.15) == pytest.approx(0.9, abs=1e-4)


def test_falling_probabilities_are_refused():
    with pytest.raises(Refusal, match="/default_probabilities/1"):
        implied([1, 2], [0.1, 0.05])
