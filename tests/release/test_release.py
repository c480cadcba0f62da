"""What each release wrote still opens, and what was written against it still runs.

53a7c7a's files are in this folder, and c1c2484's in `c1c2484/`. Everything under a `stored/` is
that release's own output, but for the inputs `study.yaml`, `cars.yaml`, `rare.yaml` and `feed/`.
Never regenerate it.
"""

import json
import runpy
import shutil
from pathlib import Path

import pandas as pd
import pytest

import mpcrail

HERE = Path(__file__).parent
STORED = HERE / "stored"
SECOND = HERE / "c1c2484/stored"
# `interface.py` lists every method, but these were never in the manual, so they are no promise.
INTERNAL = ("autopilot", "shared_plan", "log_to", "next_speed", "numbers", "written_trains")

each_release = pytest.mark.parametrize("folder", [STORED, SECOND], ids=["53a7c7a", "c1c2484"])


def stored(name, folder=STORED):
    return json.loads((folder / name).read_text("utf-8"))


@each_release
def test_a_program_gets_the_keys_and_columns_that_it_got(folder, tmp_path):
    found = runpy.run_path(str(folder.parent / "program.py"))["main"](tmp_path)
    for key, names in stored("columns.json", folder).items():
        if key.startswith("set:"):
            assert set(names) <= set(found[key]), key
        else:
            assert found[key][: len(names)] == names, key


@each_release
def test_arguments_keep_their_names_order_and_defaults(folder):
    found = runpy.run_path(str(HERE / "interface.py"))["signatures"]()
    for name, then in stored("interface.json", folder)["signatures"].items():
        if name.partition(".")[2] in INTERNAL:
            continue
        positional = [parameter for parameter in then if parameter[1]]
        assert found[name][: len(positional)] == positional, name
        defaults = {key: default for key, _, default in found[name]}
        assert {key: default for key, _, default in then}.items() <= defaults.items(), name
        added = defaults.keys() - {key for key, *_ in then}
        assert all(defaults[key] is not None for key in added), name


@each_release
def test_commands_keep_their_flags(folder):
    found = runpy.run_path(str(HERE / "interface.py"))["flags"]()
    for command, flags in stored("interface.json", folder)["flags"].items():
        assert flags.items() <= found[command].items(), command


@pytest.mark.parametrize("kind", ["scenario", "study"])
def test_keys_keep_their_defaults_and_words_and_none_becomes_required(kind):
    found = runpy.run_path(str(HERE / "keys.py"))["keys"]()[kind]
    released = stored("keys.json", SECOND)[kind]
    for path, then in released.items():
        assert set(then.get("words", [])) <= set(found[path].get("words", [])), path
        if "default" in then:
            assert found[path]["default"] == then["default"], path
    parts = {path.rpartition(".")[0] for path in released}
    for path, now in found.items():
        if now.get("required") and path.rpartition(".")[0] in parts:
            assert released.get(path, {}).get("required"), path


def test_a_stored_scenario_gives_its_stored_summary():
    found, then = mpcrail.run(STORED / "every-part.yaml").summary, stored("every-part-summary.json")
    assert found["format"] == then["format"]
    pairs = [(found[part], then[part]) for part in ("safety", "margins", "demand")]
    for now, before in [*pairs, *zip(found["trains"], then["trains"], strict=True)]:
        assert {key: now[key] for key in before} == pytest.approx(before, abs=1e-6)


@pytest.mark.parametrize(("name", "controller"), [("imported", "time-optimal"), ("cars", None)])
def test_an_import_and_trains_of_cars_give_their_stored_summaries(name, controller):
    """Only time-optimal trains are held to their numbers, since a controller may be improved."""
    found = mpcrail.run(SECOND / f"{name}.yaml", controller=controller, baseline=False).summary
    then = stored(f"{name}-summary.json", SECOND)
    assert found["format"] == then["format"]
    assert then["safety"].items() <= found["safety"].items()
    assert then.keys() <= found.keys()
    assert then["margins"].keys() <= found["margins"].keys()
    for now, before in zip(found["trains"], then["trains"], strict=True):
        assert before.keys() <= now.keys()
        assert (now["id"], now["status"]) == (before["id"], before["status"])
        if before["controller"] == "time-optimal":
            assert {key: now[key] for key in before} == pytest.approx(before, abs=1e-4)


def test_an_imported_scenario_runs_as_it_was_written():
    result = mpcrail.run(SECOND / "imported.yaml", baseline=False)
    assert result.ok
    assert result.punctuality() == 1


def test_a_worst_run_that_names_a_built_in_class_replays():
    train = mpcrail.run(mpcrail.load(STORED / "worst-1.yaml", allow_code=True)).summary["trains"][0]
    assert (train["status"], train["departure_s"]) == ("arrived", 2)


def resume(name, source, folder, release=STORED):
    shutil.copytree(release / name, folder)
    before = (folder / "runs.jsonl").read_text()
    found = mpcrail.study(source, out=folder, workers=1)
    after = (folder / "runs.jsonl").read_text()
    assert after.startswith(before)
    assert sum('"run":' in line for line in after.splitlines()) == len(found.runs)
    return found


def test_a_half_finished_study_resumes(tmp_path):
    summary = resume("half-finished", STORED / "study.yaml", tmp_path / "out").summary
    assert summary["runs_by_code"] == {"an earlier release": 3, summary["code"]: 3}
    assert "mixes releases" in summary["message"]
    then = pd.read_csv(STORED / "finished-runs.csv")
    now = pd.read_csv(tmp_path / "out/runs.csv").iloc[:, : then.shape[1]]
    pd.testing.assert_frame_equal(now, then, atol=1e-6)


def test_a_study_of_the_release_can_then_be_extended(tmp_path):
    resume("half-finished", STORED / "study.yaml", tmp_path / "out")
    shutil.copy(STORED / "every-part.yaml", tmp_path)
    (tmp_path / "more.yaml").write_text(
        (STORED / "study.yaml").read_text().replace("runs: 3", "runs: 4")
    )
    summary = mpcrail.study(tmp_path / "more.yaml", out=tmp_path / "out").summary
    assert summary["runs_by_code"] == {"an earlier release": 3, summary["code"]: 5}


def test_a_search_with_a_controllers_class_resumes(tmp_path):
    train = {"id": "a", "stock": "crh3", "route": ["main"], "controller": mpcrail.Mpc}
    line = {"length_m": 1000, "speed_limits_kmh": [[0, 60]]}
    keys = {
        "scenario": mpcrail.Scenario(tracks={"main": line}, trains=[train]),
        "runs": 2,
        "sample": {"trains.a.depart": {"integers": [0, 9]}},
        "search": {"worst": "overrun_m", "rounds": 2},
    }
    assert resume("half-searched", keys, tmp_path / "out").summary["outcomes"]["ok"] == 4


def test_a_half_finished_search_for_a_rare_event_resumes(tmp_path):
    """It was stopped within its Markov chains, which must be drawn again just as they were."""
    found = resume("half-searched", SECOND / "rare.yaml", tmp_path / "out", SECOND)
    _, *lines = (SECOND / "half-searched/runs.jsonl").read_text("utf-8").splitlines()
    kept = pd.DataFrame(map(json.loads, lines))
    assert len(kept) < len(found.runs)
    pd.testing.assert_frame_equal(found.runs.loc[kept.index, kept.columns], kept, check_dtype=False)
    then = stored("rare-summary.json", SECOND)
    assert found.summary["outcomes"] == then["outcomes"]
    assert then["search"].keys() <= found.summary["search"].keys()
    assert found.summary["search"]["probability"] == pytest.approx(then["search"]["probability"])


def test_another_study_is_still_refused(tmp_path):
    shutil.copytree(STORED / "half-finished", tmp_path / "out")
    keys = {"scenario": STORED / "every-part.yaml", "runs": 3, "seed": 7}
    with pytest.raises(mpcrail.InputError, match="holds another study"):
        mpcrail.study(keys, out=tmp_path / "out")
