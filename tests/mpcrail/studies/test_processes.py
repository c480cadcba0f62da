"""Workers as macOS and Windows start them: new interpreters, which inherit nothing."""

import json
import multiprocessing
import platform
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pandas as pd
import pytest
from helpers import scenario

import mpcrail

STUDY = {
    "scenario": scenario(track={"length_m": 1000}),
    "runs": 40,
    "sample": {"trains.a.delay_s": {"uniform": [0, 9]}},
}
# It has no `__main__` guard, and gives its own controllers in each way that there is.
SCRIPT = """
import json, multiprocessing, os, sys
import mpcrail

multiprocessing.set_start_method(sys.argv[1])
print("begun", flush=True)
FORCE_N = 2e5

def drive(seen):
    open(f"{os.getpid()}.pid", "wb").close()
    return FORCE_N

class Driver(mpcrail.Controller):
    def force(self, seen):
        return drive(seen)

class Named(Driver):
    pass

trains = [
    {"id": str(n), "stock": "crh3", "route": [str(n)], "controller": controller}
    for n, controller in enumerate([drive, Driver, Driver(), "__main__:Named"])
]
line = {"length_m": 500, "speed_limits_kmh": [[0, 60]]}
case = mpcrail.Scenario(tracks={train["id"]: line for train in trains}, trains=trains)
keys = {"scenario": case, "runs": 4, "sweep": {"trains.0.controller": [drive, Driver]}}
spread, alone = (mpcrail.study(keys, workers=workers) for workers in (2, 1))
assert spread.runs.equals(alone.runs) and spread.rates.equals(alone.rates)
outcomes = list(spread.runs.outcome)
if sys.argv[2:] == ["compare"]:
    outcomes += list(mpcrail.compare([case], [drive, Driver], workers=2).runs.outcome)
print(json.dumps(outcomes))
"""


def python(folder, *arguments, **options):
    command = [sys.executable, *arguments]
    done = subprocess.run(command, cwd=folder, capture_output=True, encoding="utf-8", **options)
    assert done.returncode == 0, done.stderr
    return done


@pytest.fixture
def spawning():
    before = multiprocessing.get_start_method(allow_none=True)
    multiprocessing.set_start_method("spawn", force=True)
    yield
    multiprocessing.set_start_method(before, force=True)


@pytest.mark.parametrize(
    "arguments",
    [
        ["script.py", "spawn", "compare"],
        ["script.py", "forkserver"],
        ["-c", SCRIPT, "spawn"],
        ["-", "spawn"],
    ],
    ids=["script", "forkserver", "no file, as in a notebook", "standard input"],
)
def test_a_program_runs_once_and_its_own_controllers_reach_the_workers(tmp_path, arguments):
    (tmp_path / "script.py").write_text(SCRIPT, "utf-8")
    *begun, outcomes = python(tmp_path, *arguments, input=SCRIPT).stdout.splitlines()
    assert begun == ["begun"]
    assert set(json.loads(outcomes)) <= {"ok", "arrived"}
    assert len(list(tmp_path.glob("*.pid"))) > 1


def test_a_controller_that_cannot_be_sent_runs_here_with_a_warning(tmp_path):
    locked = SCRIPT.replace("FORCE_N = 2e5", "import threading; LOCK = threading.Lock()")
    locked = locked.replace("return FORCE_N", "with LOCK: return 2e5")
    done = python(tmp_path, "-c", locked, "spawn")
    assert json.loads(done.stdout.splitlines()[-1]) == ["ok"] * 8
    assert "cannot be sent to other processes" in done.stderr
    assert len(list(tmp_path.glob("*.pid"))) == 1


def test_what_a_worker_prints_cannot_spoil_the_json(tmp_path):
    (tmp_path / "loud.py").write_text("def drive(seen):\n print('hi')\n return 2e5\n", "utf-8")
    (tmp_path / "s.yaml").write_text(
        "{scenario: zhou-1, runs: 3, sweep: {trains.0.controller: ['loud:drive']}}", "utf-8"
    )
    command = "import multiprocessing as m, mpcrail.cli as c; m.set_start_method('spawn'); c.main()"
    options = ("--allow-code", "--json", "--workers", "2")
    done = python(tmp_path, "-c", command, "study", "s.yaml", *options)
    assert json.loads(done.stdout)["runs"] == 3


def test_a_run_that_kills_its_worker_is_blamed_and_later_tried_again(
    spawning, tmp_path, monkeypatch
):
    (tmp_path / "frail.py").write_text(
        "import os\ndef drive(seen):\n return os._exit(1) if os.getenv('FRAIL') else 1e5\n", "utf-8"
    )
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setenv("FRAIL", "yes")
    sweep = {"trains.a.controller": ["time-optimal", "frail:drive", "pid"]}
    keys = STUDY | {"runs": 1, "sweep": sweep}
    outcomes = mpcrail.study(keys, out=tmp_path / "out", workers=2).runs.outcome
    assert list(outcomes) == ["ok", "crashed", "ok"]
    monkeypatch.delenv("FRAIL")
    assert mpcrail.study(keys, out=tmp_path / "out", workers=1).summary["outcomes"]["crashed"] == 0


def test_ctrl_c_leaves_no_worker_and_the_study_resumes(spawning, tmp_path):
    def interrupt(share):
        if share > 0.2:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        mpcrail.study(STUDY, out=tmp_path, workers=2, progress=interrupt)
    assert multiprocessing.active_children() == []
    resumed = mpcrail.study(STUDY, out=tmp_path, workers=1)
    pd.testing.assert_frame_equal(resumed.runs, mpcrail.study(STUDY, workers=1).runs)


@pytest.mark.parametrize(
    ("system", "wanted", "started"),
    [("Windows", 100, 61), ("Windows", None, 61), ("Windows", 8, 8), ("Darwin", None, 128)],
)
def test_windows_gets_at_most_61_workers(spawning, monkeypatch, system, wanted, started):
    sizes = []

    class OneThread(ThreadPoolExecutor):
        def __init__(self, workers, **_):
            sizes.append(workers)
            super().__init__(1)

        def shutdown(self, kill_workers):
            super().shutdown()

    monkeypatch.setattr("loky.ProcessPoolExecutor", OneThread)
    monkeypatch.setattr(platform, "system", lambda: system)
    monkeypatch.delattr("os.sched_getaffinity", raising=False)
    monkeypatch.setattr("os.cpu_count", lambda: 128)
    assert mpcrail.study(STUDY, workers=wanted).summary["outcomes"]["ok"] == 40
    assert sizes == [started]
