"""Studies on a Dask cluster of this machine's own processes, which fail in several ways."""

import json
import os
import shutil
import subprocess
import sys
import time

import pandas as pd
import pytest
from exact_risks import escape_ramp
from helpers import ROOT, scenario

import mpcrail

STUDY = {"scenario": scenario(), "runs": 400, "sample": {"trains.a.delay_s": {"uniform": [0, 9]}}}
DRIVER = "def drive(seen):\n    return 1e5\n"


class Cluster:
    def __init__(self, folder):
        self.folder, self.processes, file = folder, [], folder / "scheduler.json"
        self.start("scheduler", "--port", "0", "--scheduler-file", str(file))
        for _ in range(600):
            if file.exists() and file.read_text().endswith("}"):
                break
            time.sleep(0.1)
        self.address = json.loads(file.read_text())["address"]

    def start(self, *arguments, path=""):
        local = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        command, env = (
            [sys.executable, "-m", "dask", *arguments, *local],
            os.environ | {"PYTHONPATH": str(path)},
        )
        self.processes.append(subprocess.Popen(command, cwd=self.folder, env=env, **quiet))

    def add_workers(self, *paths):
        from distributed import Client

        for path in paths:
            self.start("worker", self.address, "--no-nanny", "--nthreads", "2", path=path)
        with Client(self.address) as client:
            client.wait_for_workers(len(self.processes) - 1, timeout=60)

    def killer(self, number):
        """Acts so early that the batches under way cannot finish the study."""
        return lambda share: share > 0.1 and self.processes[number].kill()


@pytest.fixture
def cluster(tmp_path_factory):
    yield (made := Cluster(tmp_path_factory.mktemp("cluster")))
    for process in made.processes:
        process.kill()
        process.wait()


@pytest.fixture(scope="module")
def reference():
    return mpcrail.study(STUDY, workers=1).runs


def test_the_same_answers_though_a_worker_is_killed(cluster, reference):
    cluster.add_workers("", "")
    found = mpcrail.study(STUDY, scheduler=cluster.address, progress=cluster.killer(-1))
    assert cluster.processes[-1].wait(10) != 0
    pd.testing.assert_frame_equal(found.runs, reference)
    rare = escape_ramp(28)[0] | {
        "runs": 50,
        "search": {"rare": "least_gap_m", "below": 0, "repeats": 3},
    }
    assert (
        mpcrail.study(rare, scheduler=cluster.address).summary
        == mpcrail.study(rare, workers=1).summary
    )


def test_workers_without_the_controller_or_with_other_code_are_refused(
    cluster, tmp_path, monkeypatch
):
    (tmp_path / "far_driver.py").write_text(DRIVER)
    monkeypatch.syspath_prepend(tmp_path)
    own = STUDY | {"scenario": scenario(trains=[{"controller": "far_driver:drive"}])}

    def refused(keys, message):
        with pytest.raises(mpcrail.InputError, match=f"is refused: .*{message}"):
            mpcrail.study(
                keys, out=(out := tmp_path / str(len(message))), scheduler=cluster.address
            )
        assert '"run"' not in (out / "runs.jsonl").read_text()

    cluster.add_workers(other := tmp_path / "other")
    refused(own, "cannot load 'far_driver:drive'")
    cluster.processes.pop().kill()
    for name in ("mpcrail", "planners", "plant"):
        shutil.copytree(ROOT / name, other / name, ignore=shutil.ignore_patterns("*.nb?"))
    with (other / "plant/monitor/judging.py").open("a") as file:
        file.write("CONTACT = 5.0\n")
    cluster.add_workers(other)
    refused(STUDY, "its mpcrail is")


def test_no_worker_and_a_lost_scheduler(cluster, reference, tmp_path, monkeypatch, caplog):
    monkeypatch.setattr("mpcrail.studies.cluster.PATIENCE", 0.5)
    with pytest.raises(mpcrail.InputError, match="has no live worker"):
        mpcrail.study(STUDY, out=tmp_path, scheduler=cluster.address)
    assert "waiting for one" in caplog.text
    cluster.add_workers("")
    with pytest.raises(mpcrail.InputError, match="is lost; the finished runs are kept"):
        mpcrail.study(STUDY, out=tmp_path, scheduler=cluster.address, progress=cluster.killer(0))
    kept = (tmp_path / "runs.jsonl").read_text().splitlines()
    pd.testing.assert_frame_equal(mpcrail.study(STUDY, out=tmp_path).runs, reference)
    whole = (tmp_path / "runs.jsonl").read_text().splitlines()
    assert (whole[: len(kept)], len(whole)) == (kept, 1 + 400)
    assert 1 + 40 < len(kept) < len(whole)
