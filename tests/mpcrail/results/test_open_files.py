"""Windows's rule, imitated: a file that is open cannot be moved or deleted, nor can its folder."""

import builtins
import errno
import io
import json
import os
import platform
import shutil
import sys
import weakref
from pathlib import Path

import pandas as pd
import pytest
from helpers import run, scenario

import mpcrail
from mpcrail import cli

STUDY = {"scenario": scenario(), "runs": 6, "sample": {"trains.a.delay_s": {"uniform": [0, 9]}}}


class Windows:
    """It knows the files that this process has open. `held` has those of other programs."""

    def __init__(self, monkeypatch):
        self.held, self._own = set(), weakref.WeakKeyDictionary()
        self._open = io.open
        for module in (builtins, io):
            monkeypatch.setattr(module, "open", self.open)
        for name in ("replace", "rename"):
            monkeypatch.setattr(os, name, self.guarded(getattr(os, name), paths=2))
        monkeypatch.setattr(os, "unlink", self.guarded(os.unlink, paths=1))
        monkeypatch.setattr(shutil, "rmtree", self.guarded(shutil.rmtree, paths=1))
        monkeypatch.setattr(platform, "system", lambda: "Windows")

    def open(self, path, mode="r", *more, **options):
        named = isinstance(path, str | Path) and not options.get("opener")
        if named and Path(path).absolute() in self.held and set(mode) & set("wa+"):
            raise PermissionError(errno.EACCES, "Permission denied", str(path))
        file = self._open(path, mode, *more, **options)
        if named:
            self._own[file] = Path(path).absolute()
        return file

    def guarded(self, change, paths):
        def call(*arguments, **options):
            busy = self.held | {path for file, path in self._own.items() if not file.closed}
            for path in arguments[:paths]:
                if any(file.is_relative_to(Path(path).absolute()) for file in busy):
                    raise PermissionError(errno.EACCES, "Access is denied", str(arguments[0]))
            return change(*arguments, **options)

        return call


@pytest.fixture
def windows(monkeypatch):
    monkeypatch.setattr("mpcrail.results.output.sleep", lambda seconds: None)
    return Windows(monkeypatch)


def files(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}


def folders(folder):
    return sorted(path.name for path in folder.iterdir() if path.is_dir())


@pytest.fixture
def earlier(tmp_path):
    run().save(tmp_path, plots=False)
    return files(tmp_path)


@pytest.mark.parametrize("name", ["summary.json", "trajectory.csv", "report.html"])
def test_a_held_result_is_named_and_both_runs_are_kept(windows, earlier, tmp_path, name):
    result = run(track={"length_m": 500})
    windows.held.add(tmp_path / name)
    with pytest.raises(mpcrail.InputError, match=rf"{name}: cannot be replaced.*unsaved-1$"):
        result.save(tmp_path, plots=False)
    assert (files(tmp_path), folders(tmp_path)) == (earlier, ["unsaved-1"])
    windows.held.clear()
    result.save(tmp_path, plots=False)
    assert files(tmp_path) == files(tmp_path / "unsaved-1") != earlier


def test_a_file_that_is_held_for_a_moment_is_waited_for(windows, earlier, tmp_path, monkeypatch):
    windows.held.add(tmp_path / "events.csv")
    monkeypatch.setattr("mpcrail.results.output.sleep", lambda seconds: windows.held.clear())
    run(track={"length_m": 500}).save(tmp_path, plots=False)
    assert files(tmp_path)["events.csv"] != earlier["events.csv"]
    assert folders(tmp_path) == []


def test_earlier_results_that_cannot_be_put_back_are_kept(windows, earlier, tmp_path, monkeypatch):
    replace = os.replace

    def then_hold(source, target):
        replace(source, target)
        if Path(target).name == "events.csv":  # it has left, and its place is taken
            windows.held.add(tmp_path / "events.csv")

    monkeypatch.setattr(os, "replace", then_hold)
    with pytest.raises(mpcrail.InputError, match=r"events\.csv: cannot be replaced"):
        run(track={"length_m": 500}).save(tmp_path, plots=False)
    assert files(tmp_path) | files(tmp_path / "earlier-1") == earlier
    assert files(tmp_path / "unsaved-1").keys() == earlier.keys()


def test_a_stream_replaces_its_file_and_lets_go_of_it(windows, tmp_path):
    (stream := tmp_path / "trajectory.csv").write_text("earlier", "utf-8")
    result = mpcrail.run(scenario(), trajectory=stream)
    result.save(tmp_path, plots=False)
    assert len(result.trajectory) == len(run().trajectory)
    stream.unlink()


def test_a_held_stream_is_named_and_the_run_is_kept(windows, tmp_path, monkeypatch, capsys):
    (stream := tmp_path / "t.csv").write_text("earlier", "utf-8")
    windows.held.add(stream)
    arguments = ["run", "zhou-1", "--stream", stream, "--out", tmp_path / "out", "--no-plots"]
    monkeypatch.setattr(sys, "argv", ["mpcrail", *map(str, arguments)])
    monkeypatch.setattr(sys, "path", sys.path[:])
    with pytest.raises(SystemExit, match="2"):
        cli.main()
    assert "t.csv: cannot be replaced" in capsys.readouterr().err
    assert stream.read_text("utf-8") == "earlier"
    assert files(tmp_path)["t.csv.partial"] == files(tmp_path / "out")["trajectory.csv"]


def test_a_held_stream_gets_no_row_twice(windows, tmp_path):
    windows.held.add(tmp_path / "t.csv")
    simulation = mpcrail.Simulation(scenario(), trajectory=tmp_path / "t.csv")
    simulation.finish()
    assert len(simulation.result().trajectory) == len(run().trajectory)


@pytest.mark.parametrize("in_memory", [5000, 2], ids=["small", "large"])
def test_a_studys_folder_can_be_deleted_and_its_runs_still_read(
    windows, tmp_path, monkeypatch, in_memory
):
    monkeypatch.setattr("mpcrail.studies.findings.CHUNK", in_memory)
    found = mpcrail.study(STUDY, out=tmp_path / "out", workers=1)
    shutil.rmtree(tmp_path / "out")
    assert list(found.runs.run) == list(range(6))


def test_a_study_that_is_interrupted_or_refused_lets_go_of_its_journal(windows, tmp_path):
    def interrupt(share):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt) as interrupted:
        mpcrail.study(STUDY, out=tmp_path, workers=1, progress=interrupt)
    with pytest.raises(mpcrail.InputError, match=r"delete runs\.jsonl") as refused:
        mpcrail.study(STUDY | {"seed": 1}, out=tmp_path, workers=1)
    (tmp_path / "runs.jsonl").unlink()
    assert interrupted.traceback and refused.traceback  # still there, as in a notebook


@pytest.mark.parametrize("name", ["runs.csv", "runs.jsonl"])
def test_a_study_names_a_held_file_and_then_resumes(windows, tmp_path, name):
    mpcrail.study(STUDY | {"runs": 3}, out=tmp_path, workers=1)
    windows.held.add(tmp_path / name)
    with pytest.raises(mpcrail.InputError, match=f"{name}: cannot .*if a program has it open"):
        mpcrail.study(STUDY, out=tmp_path, workers=1)
    assert len(pd.read_csv(tmp_path / "runs.csv")) == 3
    windows.held.clear()
    mpcrail.study(STUDY, out=tmp_path, workers=1)
    _, *rows = files(tmp_path)["runs.jsonl"].splitlines()
    assert [json.loads(row)["run"] for row in rows] == list(range(6))


def test_an_input_is_spared_though_its_name_has_another_case(tmp_path):
    (line := tmp_path / "Stops.csv").write_text("position_m,speed_limit_kmh\n0,80\n900,\n", "utf-8")
    if not (tmp_path / "stops.csv").exists():
        os.link(line, tmp_path / "stops.csv")
    result = mpcrail.run(mpcrail.single_train(line, "crh3"), controller="time-optimal")
    with pytest.raises(mpcrail.InputError, match="is an input"):
        result.save(tmp_path, plots=False)
