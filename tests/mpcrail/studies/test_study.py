"""Studies: the same table however it is run, searches, and what is refused."""

import json
import os

import pandas as pd
import pytest
from helpers import CASES, scenario
from pytest import approx
from random_railways.generator import generate

import mpcrail
from mpcrail.studies.findings import interval

TRAINS = [
    {"start_m": 400, "faults": [{"kind": "stop-dead", "at_s": 60}]},
    {"controller": "mpc", "actual": {"speed_noise_kmh": 0.5, "radio_loss": 0.2}},
]
COUPLED = {"system": "virtual-coupling", "margin_m": 10, "leader_braking_ms2": 1}
STUDY = {
    "scenario": scenario(track={"length_m": 3000}, trains=TRAINS, signalling=COUPLED).model_dump(),
    "runs": 24,
    "seed": 5,
    "sweep": {"signalling.margin_m": [10, 250]},
    "sample": {
        "trains.a.faults.0.at_s": {"uniform": [5, 120]},
        "trains.b.controller.horizon": {"integers": [10, 20]},
    },
}


@pytest.fixture(scope="module")
def reference():
    return mpcrail.study(STUDY, workers=1)


def test_rates_plots_and_worst_runs_that_replay(reference, tmp_path):
    collisions = reference.rates.query("event == 'collision'")
    assert collisions["count"].iloc[0] > 5
    assert (collisions["count"].iloc[1], collisions.high.iloc[1]) == (
        0,
        approx(1 - 0.05 ** (1 / 24)),
    )
    reference.save(tmp_path)
    replay = mpcrail.run(tmp_path / "worst-1.yaml").summary["margins"]
    assert replay["impact_speed_kmh"] == reference.runs.impact_speed_kmh.max()
    assert len(pd.read_csv(tmp_path / "runs.csv")) == 48
    assert len(list(tmp_path.glob("*.png"))) == 2


def test_the_interval_is_clopper_and_pearsons():
    assert interval(3, 20) == approx((0.03207, 0.37893), abs=1e-5)


def test_two_processes_give_the_same_table(reference):
    pd.testing.assert_frame_equal(mpcrail.study(STUDY, workers=2).runs, reference.runs)


def test_an_interrupted_study_resumes(reference, tmp_path):
    def interrupt(share):
        if share > 0.4:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        mpcrail.study(STUDY, out=tmp_path, workers=2, progress=interrupt)
    kept = (tmp_path / "runs.jsonl").read_text().splitlines()
    with (tmp_path / "runs.jsonl").open("a") as file:
        file.write('{"run": 47, "cut sho')
    pd.testing.assert_frame_equal(mpcrail.study(STUDY, out=tmp_path).runs, reference.runs)
    whole = [
        line for line in (tmp_path / "runs.jsonl").read_text().splitlines() if line.endswith("}")
    ]
    assert (whole[: len(kept)], len(whole), len(kept) > 0.4 * 48) == (kept, 1 + 48, True)
    with pytest.raises(mpcrail.InputError, match="holds another study"):
        mpcrail.study(STUDY | {"seed": 6}, out=tmp_path)


def test_a_study_grows_and_keeps_its_runs(reference, tmp_path):
    mpcrail.study(
        STUDY | {"runs": 10, "sweep": {"signalling.margin_m": [250]}}, out=tmp_path, workers=1
    )
    pd.testing.assert_frame_equal(mpcrail.study(STUDY, out=tmp_path).runs, reference.runs)
    assert len(mpcrail.study(STUDY | {"runs": 3}, out=tmp_path).runs) == 6
    assert len((tmp_path / "runs.jsonl").read_text().splitlines()) == 1 + 48


def test_a_study_too_large_for_memory_gives_the_same_files(reference, tmp_path, monkeypatch):
    reference.save(tmp_path / "whole")
    monkeypatch.setattr("mpcrail.studies.findings.CHUNK", 7)
    found = mpcrail.study(STUDY, workers=1)
    found.save(tmp_path / "parts")
    pd.testing.assert_frame_equal(found.runs, reference.runs)
    for name in ("runs.csv", "rates.csv", "margins.png"):
        assert (tmp_path / "parts" / name).read_bytes() == (tmp_path / "whole" / name).read_bytes()


@pytest.mark.parametrize("seed", range(12))
def test_what_runs_share_changes_none_of_them(seed):
    keys = generate(seed) | {"max_time_s": 400}
    for train in keys["trains"]:
        train["controller"] = ("mpc", "eco", "pid", "random")[seed % 4]
    sample = {"trains.*.actual.mass_factor": {"uniform": [0.9, 1]}}
    sample["trains.0.max_speed_kmh"] = {"choice": [500, 490], "weights": [3, 1]}
    found = mpcrail.study({"scenario": keys, "sample": sample, "runs": 6, "keep": 6}, workers=1)
    assert len(found.worst) == 6
    for run, case in found.worst.items():
        alone = mpcrail.run(case, baseline=False)
        assert found.runs.energy_kwh[run] == sum(alone.trains.energy_kwh)


def test_rows_and_summaries_name_their_code(reference):
    name = mpcrail.run(scenario()).summary["code"]
    assert name.startswith(f"{mpcrail.__version__}+")
    assert {*reference.runs.code, reference.summary["code"]} == {name}
    assert (reference.summary["runs_by_code"], reference.summary["message"]) == ({name: 48}, None)


def test_a_run_whose_worker_lacked_its_controller_is_tried_again(reference, tmp_path):
    mpcrail.study(STUDY, out=tmp_path, workers=1)
    head, *rows = map(json.loads, (journal := tmp_path / "runs.jsonl").read_text().splitlines())
    for row, cause in zip(
        rows, ("InputError: cannot load 'mine:Driver'", "ValueError: its own"), strict=False
    ):
        row |= {"outcome": "crashed", "message": cause}
    journal.write_text("".join(f"{json.dumps(row)}\n" for row in (head, *rows)))
    runs = mpcrail.study(STUDY, out=tmp_path, workers=1).runs
    assert runs.outcome[:2].tolist() == [reference.runs.outcome[0], "crashed"]


def test_runs_that_crash_are_recorded(tmp_path, monkeypatch):
    (tmp_path / "fatal.py").write_text("import os\ndef drive(seen):\n    os._exit(1)\n")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)
    keys = {
        "scenario": scenario(),
        "runs": 2,
        "sweep": {"trains.a.controller": ["mpc", "fatal:drive", "time-optimal"]},
    }
    assert list(mpcrail.study(keys, workers=2).runs.outcome) == [
        "ok",
        "ok",
        "crashed",
        "crashed",
        "ok",
        "ok",
    ]
    keys["sweep"] = {"trains.a.start_m": [0, 900], "trains.a.end_m": [1000, 500]}
    runs = mpcrail.study(keys, workers=1).runs
    assert list(runs.outcome[-3:]) == ["ok", "crashed", "crashed"]
    assert "lies beyond the end" in runs.message.iloc[-1]


STEADY = scenario(
    trains=[{"start_m": 500, "faults": [{"kind": "stop-dead", "at_s": 300}]}, {"start_m": 100}],
    signalling=COUPLED,
)


def test_the_least_safe_margin():
    search = {"least": "signalling.margin_m", "between": [0, 300], "tolerance": 0.5}
    found = mpcrail.study({"scenario": STEADY, "search": search}, workers=1).summary["search"]
    assert found["signalling.margin_m"] - found["unsafe_at"] <= 0.5
    assert found["signalling.margin_m"] == approx(200 - 20, abs=0.5)  # assumed braking, less a step


def test_the_worst_case():
    sample = {
        "trains.b.start_m": {"uniform": [0, 350]},
        "trains.a.start_m": {"uniform": [500, 900]},
    }
    keys = {
        "scenario": scenario(trains=[{}, {"end_m": 400}], signalling={"system": "moving-block"}),
        "runs": 12,
        "sample": sample,
    }
    found = mpcrail.study(keys | {"search": {"worst": "least_gap_m"}}, workers=1).summary["search"]
    assert found["least_gap_m"] == approx(50, abs=3)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (
            {"sweep": {"signalling.margn_m": [1]}},
            "signalling.margn_m: unknown key 'margn_m'; did you mean 'margin_m'",
        ),
        ({"sweep": {"trains.c.depart": [1]}}, "unknown entry 'c'"),
        ({"sweep": {"signalling.margin_m": [1, -1]}}, "margin_m: should be greater"),
        ({"sweep": {"trains.b.controller.horizn": [5]}, "sample": {}}, "did you mean 'horizon'"),
        ({"sample": {"step_s": {"uniform": [2, 1]}}}, "runs backwards"),
        ({"sample": {"step_s": {"uniform": [0, 1]}}}, "step_s: should be greater"),
        ({"sample": {"step_s": {"gauss": [0, 1]}}}, "unknown key 'gauss'"),
        ({"sample": {"step_s": {"normal": [1, 1]}}}, "with between"),
        ({"sample": {"seed": {"uniform": [0, 9]}}}, "its own seed already"),
    ],
)
def test_refused_before_the_first_run(tmp_path, keys, message):
    with pytest.raises(mpcrail.InputError, match=message):
        mpcrail.study(STUDY | keys, out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_a_study_file_runs_no_code(tmp_path):
    (tmp_path / "s.yaml").write_text(
        "scenario: zhou-1\nsweep: {trains.0.controller: [mpc, 'os:getcwd']}"
    )
    with pytest.raises(mpcrail.InputError, match="--allow-code"):
        mpcrail.study(tmp_path / "s.yaml")


def test_unfinished_runs_are_no_evidence_of_safety():
    found = mpcrail.study(CASES / "protection/least-counts-unfinished-as-safe.yaml", workers=1)
    assert found.summary["search"]["signalling.margin_m"] is None
    assert "20 of 20 runs did not finish" in found.summary["search"]["message"]


def test_a_run_that_misses_a_stop_is_unfinished():
    case = scenario(track={"stops_m": [3000]}, trains=[{"controller": "full-throttle"}])
    row = mpcrail.study({"scenario": case}, workers=1).runs.iloc[0]
    assert (row.outcome, row.missed_stops) == ("unfinished", 1)
    assert row.jerk_ms3 > 0.4
    assert row.stop_error_m < 0.01
