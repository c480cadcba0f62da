"""Ways to fail that the output gives no warning of, against probabilities known exactly."""

from math import exp
from pathlib import Path

import numpy as np
import pytest
import yaml
from exact_risks import weak_brakes
from hidden_ways import NORMAL, PROBLEMS, SEEN, Problem, hiding, searched, tail, two_pairs
from pytest import approx
from scipy import stats

import mpcrail
from mpcrail.studies import rare
from mpcrail.studies.intervals import of_weights
from mpcrail.studies.space import Space, cells_of
from mpcrail.studies.ways import Mixture, way_at

CASES = Path(__file__).parents[2] / "cases/trackside"
# The levels count these alone, as no few centres describe them, and so their intervals are wide.
WIDE = ("curved", "nothing hidden in 50")


def test_two_pairs_of_trains_fail_in_two_ways():
    keys = yaml.safe_load((CASES / "two-ways-to-fail-study.yaml").read_text("utf-8"))
    findings = mpcrail.study(keys, workers=1)
    found, exact = findings.summary["search"], two_pairs().exact
    assert exact == approx(9.6e-6, rel=0.01)
    assert exact / 1.5 < found["low"] <= exact <= found["high"] < 1.5 * exact
    assert findings.summary["runs"] < 2 * 12_555  # what the levels take by themselves
    hidden, visible = found["ways"]
    assert (hidden["hidden"], list(hidden["at"])) == (True, ["trains.run-b.faults.0.share"])
    assert visible["probability"] == approx(stats.norm.sf(5), rel=0.4)
    assert "trains.run-b.faults.0.share near" in found["message"]
    assert found["typical"]["trains.run-b.faults.0.share"] > 0.5
    assert mpcrail.run(findings.typical[0]).summary["safety"]["collisions"] == 1


def test_a_certain_event_is_only_as_certain_as_its_runs_show():
    summary = mpcrail.study(CASES / "certain-event-study.yaml", workers=1).summary
    found = summary["search"]
    assert (summary["runs"], found["probability"], found["high"]) == (150, 1, 1)
    assert found["low"] == approx(0.025 ** (1 / 150))


def test_a_common_event_has_the_exact_interval_of_its_count():
    found, runs = searched(Problem([NORMAL], lambda x: 0.5 - x[0], tail(0.5)), 0)
    exact = stats.binomtest(round(found["probability"] * runs), runs).proportion_ci()
    assert (found["low"], found["high"]) == approx(tuple(exact))


@pytest.mark.parametrize("name", PROBLEMS)
def test_each_kind_of_way_is_counted_once(name):
    """One seed must come within twice the interval, which chance alone all but never misses."""
    problem = PROBLEMS[name]
    found, _ = searched(problem, 0)
    centre = found["value" if problem.least else "probability"]
    assert found["low"] ** 2 / centre <= problem.exact <= found["high"] ** 2 / centre
    assert found["high"] / found["low"] < (1.2 if problem.least else 6 if name in WIDE else 2.5)


@pytest.mark.parametrize("name", ["two pairs", "choice and tail", "two at once"])
def test_the_interval_holds_in_most_seeds(name):
    answers = [searched(PROBLEMS[name], seed, 100)[0] for seed in range(20)]
    assert sum(each["low"] <= PROBLEMS[name].exact <= each["high"] for each in answers) >= 17


@pytest.mark.parametrize("name", ["two of 40", "much larger", "flat", "least, hidden"])
def test_it_takes_at_most_twice_the_runs_of_the_levels(name, monkeypatch):
    _, runs = searched(PROBLEMS[name], 1)
    monkeypatch.setattr(rare, "SMALLEST_SURVEYED", 10**9)
    assert runs <= 2 * searched(PROBLEMS[name], 1)[1]


def test_nothing_is_said_when_nothing_hides():
    found, _ = searched(PROBLEMS["escape ramp"], 0)
    assert found["message"] is None


def test_a_hidden_choice_is_named():
    found, _ = searched(PROBLEMS["choice"], 0)
    assert found["ways"][0] == {
        "probability": approx(1e-5, rel=0.15),
        "hidden": True,
        "at": {"0": "b"},
    }
    assert "0 = b" in found["message"]


@pytest.mark.parametrize("seen", [SEEN, 99])
def test_a_hidden_way_not_to_finish_raises_only_the_high_end(seen):
    found, _ = searched(Problem([NORMAL] * 2, lambda x: None if x[0] < -4.3 else seen - x[1], 0), 0)
    assert found["probability"] == approx(tail(seen), rel=0.3)
    assert found["high"] > 0.8 * tail(4.3) + tail(seen)
    assert "did not finish" in found["message"]


def test_a_hidden_way_that_no_value_mends_leaves_no_least_value():
    problem = Problem([NORMAL] * 2, lambda x: -1 if x[1] > 4.3 else x[2] - x[0], 0, least=True)
    found, _ = searched(problem, 0)
    assert found["value"] is None
    assert found["at_highest"]["probability"] == approx(tail(4.3), rel=0.3)


def test_it_says_what_it_had_no_runs_to_try():
    assert "every two inputs" in searched(PROBLEMS["two of 40"], 0)[0]["message"]
    assert "nothing looks for ways" in searched(hiding(lambda x: False, 0), 0, 30)[0]["message"]


def test_a_search_that_was_stopped_in_its_census_resumes(tmp_path):
    search = {"rare": "least_gap_m", "below": 0, "repeats": 3}
    keys = weak_brakes(40)[0] | {"runs": 50, "search": search}
    first = mpcrail.study(keys, out=tmp_path, workers=1).summary
    lines = (journal := tmp_path / "runs.jsonl").read_text().splitlines(keepends=True)
    journal.write_text("".join(lines[:-200]))
    assert mpcrail.study(keys, out=tmp_path, workers=1).summary == first
    assert len(journal.read_text().splitlines()) <= len(lines)


def test_the_weights_are_right_for_two_held_choices_that_are_tied():
    """Both are in their upper halves with probability 1/4 + asin(rho) / 2 pi, which is 1/3."""
    cells = {row: cells_of([1, 1]) for row in (0, 1)}
    space = Space(3, cells, [0, 1], np.linalg.cholesky([[1, 0.5], [0.5, 1]]))
    mixture = Mixture(space, [way_at(space, {0: 1.0, 1: 1.0, 2: 0.5})])
    points = mixture.draw(np.random.default_rng(0), 10_000)
    assert mixture.weights(points).mean() == approx(1 / 3, rel=0.03)


def test_equal_weights_give_the_exact_interval_of_a_poisson_count():
    found = of_weights(np.full(10, 0.001), 0.001)
    assert stats.poisson.sf(9, 1000 * found.low) == approx(0.025)
    assert stats.poisson.cdf(10, 1000 * found.high) == approx(0.025)
    assert exp(-1000 * of_weights(np.zeros(0), 0.001).high) == approx(0.025)
