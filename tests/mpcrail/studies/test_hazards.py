"""With a rate of demands, a study gives hazards an hour."""

import pytest
from exact_risks import weak_brakes
from pytest import approx

import mpcrail
from mpcrail.cli.terminal import print_study

NAMES = ["hazards_per_hour", "hazards_per_hour_low", "hazards_per_hour_high"]
RARE = {"rare": "least_gap_m", "below": 0, "repeats": 3}


def study(margin=20, out=None, **keys):
    keys = weak_brakes(margin)[0] | {"runs": 50, "demands_per_hour": 12} | keys
    return mpcrail.study(keys, out=out, workers=1)


def test_the_rates_gain_columns_and_the_runs_are_kept(tmp_path, capsys):
    before = study(out=tmp_path, demands_per_hour=None).rates
    journal = (tmp_path / "runs.jsonl").read_text()
    found = study(out=tmp_path)
    assert (tmp_path / "runs.jsonl").read_text() == journal
    assert list(found.rates) == [*before, *NAMES]
    assert found.rates[NAMES].to_numpy() == approx(12 * before[["rate", "low", "high"]].to_numpy())
    print_study(found.summary)
    assert "hazards an hour" in capsys.readouterr().out


def test_a_rare_event(capsys):
    summary = study(40, search=RARE).summary
    found = summary["search"]
    assert found[NAMES[1]] <= 12 * weak_brakes(40)[1] <= found[NAMES[2]]
    assert found[NAMES[0]] == approx(12 * found["probability"])
    print_study(summary)
    assert "hazards_per_hour_high = " in capsys.readouterr().out


def test_a_least_value_has_the_hazards_of_its_target_or_of_the_highest_value():
    search = RARE | {"least": "signalling.margin_m", "probability": 0.01}
    found = study(search=search | {"between": [1, 100]}).summary["search"]
    assert found[NAMES[0]] == approx(0.12)
    found = study(search=search | {"between": [1, 10]}).summary["search"]
    assert NAMES[0] not in found
    assert found["at_highest"][NAMES[0]] == approx(12 * weak_brakes(10)[1], rel=0.4)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"demands_per_hour": 0}, "demands_per_hour"),
        ({"demands_per_hour": float("nan")}, "demands_per_hour"),
        ({"demands_per_hour": True}, "demands_per_hour"),
        ({"search": {"worst": "least_gap_m"}}, "estimate no probability"),
    ],
)
def test_refused(keys, message):
    with pytest.raises(mpcrail.InputError, match=message):
        study(**keys)
