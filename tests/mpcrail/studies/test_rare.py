"""Subset simulation, against probabilities that are known exactly."""

import numpy as np
import pytest
from exact_risks import escape_ramp, weak_brakes
from helpers import scenario
from pytest import approx
from scipy import optimize, stats

import mpcrail
from mpcrail.studies.rare import estimate, in_step, lowest_value, pooled
from mpcrail.studies.subset import Outcome, Repeat

RARE = {"rare": "least_gap_m", "below": 0}


def by_formula(margin):
    """A stand-in for the simulator, from a trial to its margin."""
    numbers = iter(range(10**9))
    return lambda trials: [Outcome(next(numbers), margin(trial), True) for trial in trials]


def repeats(seed, inputs):
    return [Repeat(np.random.default_rng([seed, n]), 200, inputs) for n in range(8)]


@pytest.mark.parametrize("inputs", [1, 10])
def test_the_interval_holds_one_in_a_million(inputs):
    held, widths, distance = 0, [], stats.norm.isf(1e-6) * inputs**0.5
    for seed in range(20):
        own = repeats(seed, inputs)
        in_step(
            [r.descend(None, 1e-12) for r in own], by_formula(lambda t: distance - t.normals.sum())
        )
        _, low, high = estimate(own)
        held += low <= 1e-6 <= high
        widths.append(high / low)
    assert held >= 17
    assert np.median(widths) < 12


@pytest.mark.parametrize("low", [0, 3.5])
def test_the_least_value_needs_no_continuous_margin_beyond_the_lowest(low):
    def margin(trial):
        room = trial.value - trial.normals.sum() / 2
        return room if trial.value == low else float(room > 0)

    own = [repeat for seed in range(3) for repeat in repeats(seed, 4)]
    values = in_step([lowest_value(r, low, 20, 1e-6, 0.01) for r in own], by_formula(margin))
    centre, half = pooled(own, values, 1e-6)
    assert abs(centre - stats.norm.isf(1e-6)) < half < 0.15


def test_the_simulator_keeps_the_two_closed_forms():
    runs = mpcrail.study(weak_brakes()[0] | {"runs": 30}, workers=1).runs
    share, braking = runs.iloc[:, 1], runs.iloc[:, 2]
    assert runs.least_gap_m.tolist() == approx(
        list(100 - 200 / braking * share / (1 - share)), abs=0.1
    )
    runs = mpcrail.study(escape_ramp(26)[0] | {"runs": 60}, workers=1).runs
    climbed = 0.1 * runs.iloc[:, 1:9].sum(axis=1) * 9.80665
    assert (runs.collisions > 0).tolist() == (climbed < 200).tolist()
    assert 10 < runs.collisions.sum() < 50


def test_a_collision_of_the_simulator_its_typical_runs_and_more_repeats(tmp_path):
    keys, exact = escape_ramp(30)
    keys |= {"runs": 200, "search": RARE | {"repeats": 3}}
    fewer = mpcrail.study(keys, out=tmp_path, workers=1).summary["runs"]
    found = mpcrail.study(keys | {"search": RARE | {"repeats": 4}}, out=tmp_path, workers=2)
    answer = found.summary["search"]
    assert answer["low"] <= exact <= answer["high"] < 10 * exact
    assert answer["message"] is None
    assert (
        len((tmp_path / "runs.jsonl").read_text().splitlines()) - 1 == found.summary["runs"] > fewer
    )
    assert found.rates.runs.tolist() == [800] * 4
    assert sum(answer["typical"].values()) * 0.980665 == approx(200, abs=8)
    for rank in (1, 2, 3):
        assert mpcrail.run(tmp_path / f"typical-{rank}.yaml").summary["safety"]["collisions"] == 1
    assert (tmp_path / "rare.png").exists()


def least(high, **keys):
    search = {
        "least": "signalling.margin_m",
        "between": [1, high],
        "probability": 1e-3,
        "repeats": 4,
    }
    return mpcrail.study(
        weak_brakes()[0] | {"runs": 200, "search": search} | keys, workers=1
    ).summary["search"]


def test_the_least_margin_for_a_probability():
    exact = optimize.brentq(lambda margin: weak_brakes(margin)[1] - 1e-3, 1, 200)
    found = least(300)
    assert found["low"] <= exact <= found["high"] < 1.5 * exact
    assert found["low"] < found["signalling.margin_m"] < found["high"]


def test_a_probability_that_no_margin_reaches():
    found = least(25)
    assert found["signalling.margin_m"] is None
    assert found["at_highest"]["low"] <= weak_brakes(25)[1] <= found["at_highest"]["high"]
    assert "no signalling.margin_m up to 25" in found["message"]


def test_a_long_delay_is_an_event_above():
    sample = {"trains.a.delay_s": {"exponential": 20}}
    keys = {
        "scenario": scenario(track={"length_m": 600}, trains=[{"arrive": 60}]),
        "sample": sample,
        "runs": 200,
    }
    found = mpcrail.study(
        keys | {"search": {"rare": "delay_s", "above": 140, "repeats": 4}}, workers=1
    )
    assert found.summary["search"]["low"] <= np.exp(-7) <= found.summary["search"]["high"] < 0.01


def search(**changes):
    keys = weak_brakes()[0] | {"runs": 30, "search": RARE | {"repeats": 3}}
    keys["scenario"]["trains"][1] |= changes.pop("train", {})
    keys["scenario"] |= changes.pop("scenario", {})
    return mpcrail.study(keys | changes, workers=1).summary["search"]


def test_a_flat_margin_gives_only_what_plain_sampling_shows():
    found = search(sample={"stock.point.mass_t": {"uniform": [90, 110]}})
    assert (found["probability"], found["high"]) == (0, approx(1 - 0.05 ** (1 / 90)))
    assert "is flat at 88.8" in found["message"]


def test_noise_from_the_seed_is_warned_of(caplog):
    found = search(train={"actual": {"radio_loss": 0.1}})
    assert "cannot follow noise that is drawn from the seed (radio_loss)" in found["message"]
    assert "cannot follow" in caplog.text


def test_unfinished_runs_count_against_the_answer():
    found = search(scenario={"max_time_s": 5})
    assert found["high"] == 1
    assert "did not finish" in found["message"]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"sample": {}}, "cannot follow noise"),
        ({"runs": 5}, "size of one level"),
        ({"search": {"rare": "least_gap_m"}}, "below: is missing"),
        ({"search": {"rare": "overrun_m", "below": 1}}, "takes above"),
        ({"search": RARE | {"probability": 1e-6}}, "goes with least"),
        ({"search": RARE | {"worst": "least_gap_m"}}, "give one of"),
    ],
)
def test_refused(keys, message):
    with pytest.raises(mpcrail.InputError, match=message):
        search(**keys)


def test_a_train_that_never_arrives_is_not_on_time():
    train = {"arrive": 1000, "faults": [{"kind": "stop-dead", "at_s": 0}]}
    case = scenario(track={"length_m": 600}, trains=[train | {"controller": "time-optimal"}])
    found = mpcrail.study(
        {
            "scenario": case,
            "runs": 50,
            "sample": {"trains.a.faults.0.at_s": {"choice": [5, 900, 900, 900]}},
            "search": {"rare": "delay_s", "above": 60, "repeats": 3},
        },
        workers=1,
    ).summary["search"]
    assert found["high"] > 0.15
    assert "never arrived" in found["message"]
