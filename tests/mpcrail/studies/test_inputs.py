"""Distributions, correlations and Sobol indices, against scipy and closed forms."""

import numpy as np
import pandas as pd
import pytest
from helpers import scenario
from pytest import approx
from scipy import stats

import mpcrail
from mpcrail.studies.distributions import Distribution
from mpcrail.studies.inputs import Inputs
from mpcrail.studies.sensitivity import indices
from mpcrail.studies.study import load_design

THREE = scenario(
    track={"length_m": 600}, trains=[{"depart": 200 * n, "arrive": 200 * n + 60} for n in range(3)]
)
DELAYS = {"trains.*.delay_s": {"exponential": 30, "each": True}}


@pytest.mark.parametrize(
    ("keys", "law"),
    [
        ({"lognormal": [2, 0.5]}, stats.lognorm(0.5, scale=2)),
        ({"weibull": [3, 1.7]}, stats.weibull_min(1.7, scale=3)),
        ({"exponential": 4}, stats.expon(scale=4)),
        ({"triangular": [1, 2, 5]}, stats.triang(0.25, 1, 4)),
        ({"triangular": [1, 5, 5]}, stats.triang(1, 1, 4)),
        ({"exponential": 4, "between": [2, 10]}, stats.truncexpon(2, 2, 4)),
        ({"weibull": [1, 2], "between": [0.5, 2]}, stats.truncweibull_min(2, 0.5, 2)),
        (
            {"choice": [5, 6, 7, 8], "weights": [1, 0, 3, 0]},
            stats.rv_discrete(values=([5, 7], [0.25, 0.75])),
        ),
    ],
)
def test_quantiles(keys, law):
    shares = [1e-9, 0.1, 0.2, 0.5, 0.9, 1 - 1e-9]
    assert [Distribution(**keys).at(share) for share in shares] == approx(law.ppf(shares), rel=1e-6)


def drawn(**keys):
    inputs = Inputs(load_design({"scenario": THREE} | keys))
    return pd.DataFrame(inputs.changes(*inputs.draw(n)) for n in range(3000)).drop(columns="seed")


def test_correlations_hold_between_normal_scores_and_leave_each_law_alone():
    sample = DELAYS | {"trains.*.actual.mass_factor": {"uniform": [1, 2], "each": True}}
    pairs = [["trains.*.delay_s", "trains.*.delay_s", 0.4], [*sample, -0.5]]
    table = drawn(sample=sample, correlations=pairs)
    assert list(table)[:3] == ["trains.a.delay_s", "trains.b.delay_s", "trains.c.delay_s"]
    expected = np.block([[0.4 + 0.6 * np.eye(3), -0.5 * np.eye(3)], [-0.5 * np.eye(3), np.eye(3)]])
    assert table.corr("spearman").to_numpy() == approx(
        6 / np.pi * np.arcsin(expected / 2), abs=0.06
    )
    assert stats.kstest(table.iloc[:, 2], stats.expon(scale=30).cdf).pvalue > 0.01


def test_each_train_gets_its_own_draw_only_if_asked_and_punctuality_follows():
    keys = {"scenario": THREE, "runs": 40, "punctual_within_s": 20}
    found = mpcrail.study(
        keys | {"sample": {"trains.*.delay_s": {"uniform": [0, 50], "each": True}}}, workers=1
    )
    punctual = (found.runs.iloc[:, 1:4] <= 20).mean(axis=1)
    assert found.runs.punctuality.tolist() == approx(punctual.tolist())
    assert found.summary["rates"][0]["punctuality"] == approx(punctual.mean())
    assert len(set(punctual)) > 2
    shared = mpcrail.study(keys | {"sample": {"trains.*.delay_s": {"uniform": [0, 50]}}}, workers=1)
    assert set(shared.runs.punctuality) == {0, 1}


def test_ishigamis_indices():
    one, other = np.split((stats.qmc.Sobol(6, seed=1).random(4096).T * 2 - 1) * np.pi, 2)
    mixes = [one, other, *(np.where(np.arange(3)[:, None] == n, other, one) for n in range(3))]
    outputs = np.array([np.sin(x) * (1 + 0.1 * z**4) + 7 * np.sin(y) ** 2 for x, y, z in mixes])
    values, (low, high) = indices(outputs, 0)
    exact = np.array([[0.3139, 0.4424, 0], [0.5576, 0.4424, 0.2437]])
    assert values == approx(exact, abs=0.01)
    assert ((low < exact) & (exact < high) & (high - low < 0.15)).all()


def test_a_delay_owes_its_variance_to_the_delays_that_add_up_to_it(tmp_path):
    case = scenario(track={"length_m": 1200}, trains=[{"stops": [{"at_m": 600}], "arrive": 150}])
    sample = {
        "trains.a.delay_s": {"uniform": [0, 20]},
        "stock.s.efficiency.traction": {"uniform": [0.5, 1]},
        "trains.a.stops.0.delay_s": {"uniform": [0, 40]},
    }
    keys = {"scenario": case, "sample": sample, "runs": 64, "search": {"sensitivity": "delay_s"}}
    rows = mpcrail.study(keys, out=tmp_path, workers=1).summary["search"]["indices"]
    assert [row["input"] for row in rows] == [list(sample)[n] for n in (2, 0, 1)]
    assert [row["total"] for row in rows] == approx([0.8, 0.2, 0], abs=0.05)
    assert (tmp_path / "sensitivity.png").exists()
    for output, message in (("overrun_m", "the same in every run"), ("least_gap_m", "have no")):
        found = mpcrail.study(keys | {"runs": 8, "search": {"sensitivity": output}}, workers=1)
        assert message in found.summary["search"]["message"]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"sample": {"step_s": {"uniform": [1, 2], "each": True}}}, "needs a \\*"),
        ({"sample": {"step_s": {"triangular": [1, 3, 2]}}}, "mode lies outside"),
        ({"sample": {"step_s": {"choice": [1, 2], "weights": [1]}}}, "one for each"),
        ({"sample": {"step_s": {"exponential": 1, "between": [-2, -1]}}}, "no values there"),
        ({"sample": {"step_s": {"lognormal": [1, 2]}}}, "step_s: should be"),
        ({"correlations": [["trains.*.delay_s", "step", 0.5]]}, "unknown sampled key 'step'"),
        ({"correlations": [["trains.*.delay_s", "trains.*.delay_s", -0.9]]}, "contradict"),
        ({"runs": 100, "search": {"sensitivity": "delay_s"}}, "power of 2"),
    ],
)
def test_refused(keys, message):
    with pytest.raises(mpcrail.InputError, match=message):
        load_design({"scenario": THREE, "sample": DELAYS} | keys)


def test_a_single_input_has_all_the_variance():
    sample = {"trains.*.delay_s": {"uniform": [20, 60]}}
    study = {"scenario": THREE, "runs": 64, "sample": sample, "search": {"sensitivity": "delay_s"}}
    (row,) = mpcrail.study(study, workers=1).summary["search"]["indices"]
    assert (row["first_order"], row["total"]) == approx((1, 1), abs=0.15)


def test_a_path_may_hold_a_name_with_a_dot():
    track = {"length_m": 600, "speed_limits_kmh": [[0, 80]]}
    trains = [{"id": "1.5", "stock": "crh3", "route": ["A", "A.1"]}]
    study = {"scenario": {"tracks": {"A": track, "A.1": track}, "trains": trains}}
    study["sweep"] = {"tracks.A.1.length_m": [900], "trains.1.5.depart": [7]}
    study["sample"] = {"tracks.*.speed_limits_kmh.0.1": {"uniform": [40, 60], "each": True}}
    case = mpcrail.study(study, workers=1).worst[0]
    assert [t.length_m for t in case.tracks.values()] + [case.trains[0].depart] == [600, 900, 7]
    assert len({t.speed_limits_kmh[0][1] for t in case.tracks.values()} - {80}) == 2


def test_a_key_that_another_overrides_is_warned_of(caplog):
    sweep = {"stock.unit.mass_t": [300, 500], "step_s": [1, 2]}
    load_design({"scenario": "eight-cars", "sweep": sweep})
    assert [message.split(":")[0] for message in caplog.messages] == ["stock.unit.mass_t"]
