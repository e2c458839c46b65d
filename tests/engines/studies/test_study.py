"""Planning and running a study in one process, and the studies under examples/."""

import json
import math
import time
from pathlib import Path
from xml.etree import ElementTree

import pytest
from numba.core.compiler_lock import global_compiler_lock

from engines import dispatch
from engines.errors import Refusal
from engines.studies.csv_text import csv_text
from engines.studies.plot import study_plot
from engines.studies.spec import StudyResult
from engines.studies.study import plan_study, run_study, study_result
from engines.studies.table import study_table
from tests.jobs import PUT, study

EXAMPLES = Path(__file__).parents[3] / "examples"
TREE = {"type": "binomial"}


def steps(first, last, **spacing):
    return {"parameter": "steps", "from": first, "to": last, **spacing}


def one_series(method, sweep, **changes):
    return {**PUT, "series": [{"method": method, "sweep": sweep}], **changes}


def run_example(name):
    result = run_study(plan_study(json.loads((EXAMPLES / f"{name}.json").read_text(encoding="utf-8"))))
    assert not [point for series in result["series"] for point in series["points"] if "problem" in point]
    return StudyResult(**result)


def down_and_out_call():
    """Merton's (1973) formula by images, for the contract of the barrier examples."""
    rate, drift, volatility, expiry = 0.04, 0.025, 0.28, 7 / 12
    spread = volatility * math.sqrt(expiry)

    def call(spot):
        forward = spot * math.exp(drift * expiry)
        asset, cash = (math.erfc(-(math.log(forward / 40) / spread + s * spread / 2) / 2**0.5) / 2 for s in (1, -1))
        return math.exp(-rate * expiry) * (forward * asset - 40 * cash)

    return call(42) - (36 / 42) ** (2 * drift / volatility**2 - 1) * call(36**2 / 42)


@pytest.mark.parametrize(
    ("sweep", "expected"),
    [
        (steps(3, 6), [3, 4, 5, 6]),
        (steps(10, 35, step=10), [10, 20, 30]),
        (steps(10, 1000, factor=10), [10, 100, 1000]),
        (steps(1, 8, factor=1.5), [1, 2, 3, 5, 8]),
        (steps(1, 4, factor=1 + 1e-15), [1, 2, 3, 4]),
        (steps(5, 9, factor=1e308), [5]),
        ([{"steps": 9}, {"steps": 3}], [9, 3]),
    ],
)
def test_a_sweep_gives_its_values(sweep, expected):
    assert [point["method"]["steps"] for point in plan_study(one_series(TREE, sweep)).points] == expected


@pytest.mark.parametrize(
    ("method", "sweep", "pointer"),
    [
        (TREE, steps(10, 5), "/sweep/to"),
        (TREE, steps(10, 200_001, factor=2), "/sweep/to"),
        (TREE, steps(1, 100_001), "/sweep"),
        ({"type": "finite_difference"}, {"parameter": "time_steps", "from": 100, "to": 10**15}, "/sweep"),
        (TREE, steps(1, 9, step=2, factor=2), "/sweep/factor"),
        (TREE, steps(1, 9, factor=1), "/sweep/factor"),
        (TREE, steps(1, 9, optimal=True), "/sweep/optimal"),
        (TREE, {"parameter": "steps", "form": 1, "to": 9}, "/sweep/form"),
        (TREE, {"parameter": "paths", "from": 1, "to": 9}, "/sweep/parameter"),
        (TREE | {"steps": 5}, steps(1, 9), "/method/steps"),
        (TREE | {"steps": 10**6}, None, "/method/steps"),
        (TREE, [{"steps": 5}, {"stepz": 5}], "/sweep/1/stepz"),
        (TREE, [{"type": "trinomial"}], "/sweep/0/type"),
        (TREE, [], "/sweep"),
        ({"type": "fourier"}, None, "/method"),
    ],
)
def test_a_bad_series_is_refused_at_its_field(method, sweep, pointer):
    with pytest.raises(Refusal) as refused:
        plan_study(one_series(method, sweep))
    assert refused.value.errors[0][0] == f"/series/0{pointer}"


def test_the_reference_is_computed_once(monkeypatch):
    asked, solve = [], dispatch.solve
    monkeypatch.setattr(dispatch, "solve", lambda *given: asked.append(given[1].type) or solve(*given))
    result = run_study(plan_study(study(10, 20, 40, reference=None, greeks=["delta"])))
    assert asked[0] == "auto" and set(asked[1:]) == {"binomial"}
    assert all(-1 < point["greeks"]["delta"] < 0 for point in result["series"][0]["points"])


def test_a_point_that_had_to_load_a_kernel_is_timed_again(monkeypatch):
    planned, asked, solve = plan_study(study(10, 20)), [], dispatch.solve

    def solve_cold_at_first(problem, method, *others):
        if not asked:
            with global_compiler_lock:
                time.sleep(0.01)
        asked.append(method.steps)
        return solve(problem, method, *others)

    run_study(planned)
    monkeypatch.setattr(dispatch, "solve", solve_cold_at_first)
    run_study(planned)
    assert asked[:3] == [10, 10, 20]


def test_warnings_about_the_request_are_told_once_and_those_about_a_point_with_it():
    sweep = [{"steps": 10}, {"steps": 21}]
    planned = plan_study(one_series(TREE | {"tree": "leisen_reimer"}, sweep, market={"spot": 100, "rate": 0.6}))
    result = run_study(planned)
    even, odd = result["series"][0]["points"]
    assert [warning["code"] for warning in result["warnings"]] == ["looks_like_percent"]
    assert [warning["code"] for warning in even["warnings"]] == ["steps_made_odd"] and "warnings" not in odd
    assert (even["resolution"], odd["resolution"]) == (11, 21)
    message = result["warnings"][0]["message"]
    assert [message in row[-1] for row in study_table(result)] == [False, True, True]
    assert "Warning:" in "".join(ElementTree.fromstring(study_plot(result, planned.setup["request"])).itertext())


def test_the_trinomial_example_converges_faster_with_a_layer_on_the_barrier():
    result = run_example("barrier-trinomial")
    every, optimal = result.series
    assert result.reference.price == pytest.approx(down_and_out_call(), abs=1e-12) and len(every.points) == 991
    # Boyle and Lau (1994): the largest count at which k moves still reach the barrier.
    counts = (math.floor(3 * 0.28**2 * 7 / 12 * k**2 / math.log(42 / 36) ** 2) for k in range(1, 20))
    assert [point.resolution for point in optimal.points] == [count for count in counts if 10 <= count <= 1000]
    errors = {point.resolution: abs(point.deviation) for point in every.points}
    assert all(errors[p.resolution] < min(errors[p.resolution - 1], errors[p.resolution + 1]) for p in optimal.points)
    assert every.order == pytest.approx(0.5, abs=0.1) and optimal.order > 0.8
    assert all(series.extrapolated == pytest.approx(result.reference.price, abs=0.02) for series in result.series)


def test_the_simulation_example_is_off_by_its_noise_and_its_monitoring_bias():
    for series in run_example("barrier-monte-carlo").series:
        finest = series.points[-1]
        assert len(series.points) == 10 and series.parameter == "paths"
        # Watching the barrier only at the steps lets some paths live, which is worth about 0.09 at these steps.
        assert abs(finest.deviation - 0.09) < 4 * finest.standard_error


def test_the_finite_difference_example_converges_with_its_greeks():
    result = run_example("barrier-finite-difference")
    assert len(result.series) == 5
    for series in result.series:
        assert [point.resolution for point in series.points] == [4, 16, 64, 256]
        assert series.points[-1].price == pytest.approx(down_and_out_call(), abs=0.01) and series.order > 0.7
        assert series.points[-1].greeks == pytest.approx(result.reference.greeks, rel=0.03)


def test_the_race_gives_the_published_values():
    """Lyuu (1998), "Very fast algorithms for barrier option pricing and the ballot problem"."""
    counted, tree = (
        {point.resolution: point.price for point in series.points}
        for series in run_example("combinatorial-against-trinomial").series
    )
    assert list(counted)[:4] == [21, 84, 191, 342] and len(counted) == 19
    assert [counted[21], counted[1047], counted[7717]] == pytest.approx([5.507548, 5.658622, 5.660272], abs=1e-6)
    assert [tree[84], tree[1047], tree[4809]] == pytest.approx([5.634936, 5.660338, 5.660454], abs=5e-5)


def test_a_study_with_no_points_yet_has_a_plot_and_a_table():
    setup = plan_study(study(10, reference=None)).setup
    result = study_result(setup, [])
    assert "no deviations" in "".join(ElementTree.fromstring(study_plot(result, setup["request"])).itertext())
    assert len(list(study_table(result))) == 1


def test_failed_exact_and_unswept_points_are_drawn_and_tabled():
    request = study(1, 50, 100, reference=None, model={"volatility": 0.03})
    request["series"] += [{"label": "_日本\x00$", "method": {"type": "auto"}, "sweep": None}]
    planned = plan_study(request)
    result = run_study(planned)
    words = "".join(ElementTree.fromstring(study_plot(result, planned.setup["request"])).itertext())
    assert "1 failed" in words and "_日本 $" in words
    assert study_plot(result, planned.setup["request"], "png").startswith(b"\x89PNG")
    assert [bool(row[-2]) for row in study_table(result)][1:] == [True, False, False, False]


def test_text_is_never_a_formula_and_numbers_stay_numbers():
    row = ["=1", " +1", "-a", "@b", "\tc", -1.5, None, True, [1, 2], 'a,"b"']
    assert csv_text([row]) == '''\'=1,' +1,'-a,'@b,'\tc,-1.5,,true,"[1, 2]","a,""b"""\r\n'''
