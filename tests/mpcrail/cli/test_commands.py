"""The command line, in a process of its own where that matters."""

import json
import subprocess
import sys

import pandas as pd
import pytest
from helpers import data, run

import mpcrail
from mpcrail import cli
from mpcrail.results import output
from mpcrail.results.result import FILES

REGIONAL = mpcrail.examples()["regional"]


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path[:])

    def call(*arguments):
        monkeypatch.setattr(sys, "argv", ["mpcrail", *map(str, arguments)])
        with pytest.raises(SystemExit) as end:
            cli.main()
        return end.value.code, *capsys.readouterr()

    return call


def python(folder, *arguments):
    return subprocess.run([sys.executable, *arguments], cwd=folder, capture_output=True, text=True)


def test_a_real_line_end_to_end(tmp_path):
    line, train = (
        data("ttobench/tracks/CH_Fribourg_Bern.json"),
        data("ttobench/trains/NL_Intercity_VIRM6.json"),
    )
    done = python(
        tmp_path, "-m", "mpcrail", "run", "--line", line, "--train", train, "--out", "out", "--json"
    )
    out = tmp_path / "out"
    assert done.returncode == 0
    assert json.loads(done.stdout) == json.loads((out / "summary.json").read_text())
    assert {path.name for path in out.iterdir()} == set(FILES) - {
        "graph.png",
        "delays.png",
        "controller-log.csv",
        "joints.csv",
        "couplers.png",
    }
    assert (
        (out / "trajectory.csv").read_text().startswith("train,time_s,position_m,speed_ms,force_n")
    )
    assert pd.read_csv(out / "trajectory.csv").position_m.iloc[-1] == pytest.approx(
        31240.7, abs=0.1
    )


def test_help_imports_nothing_heavy(tmp_path):
    done = python(tmp_path, "-X", "importtime", "-m", "mpcrail", "--help")
    assert done.returncode == 0
    assert not any(name in done.stderr for name in ("numba", "numpy", "pandas", "pydantic"))


def test_a_shadowing_file_is_named(tmp_path):
    (tmp_path / "plant.py").write_text("")
    assert f"{tmp_path / 'plant.py'} hides" in python(tmp_path, "-c", "import mpcrail").stderr


def test_examples_print_check_and_run(command, tmp_path):
    assert "zhou-3" in command("example")[1]
    (tmp_path / "s.yaml").write_text(command("example", "zhou-1")[1])
    assert command("check", "s.yaml")[:2] == (
        0,
        "s.yaml: a scenario with 1 train(s) on 1 track(s); valid\n",
    )
    code, out, _ = command("run", "s.yaml")
    assert code == 0
    assert "282.3" in out  # the baseline's time


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("mass_t:", "mas_t:", "stock.emu: unknown key 'mas_t'; did you mean 'mass_t'?"),
        (
            "mass_t: 160",
            "mass_t: -1",
            "stock.emu.mass_t: should be greater than or equal to 0.01, not -1",
        ),
        ("mass_t: 160", "mass_t: .nan", "stock.emu.mass_t: should be"),
        ("mass_t: 160", "mass_t: true", "stock.emu.mass_t: should be a number"),
        ("    mass_t: 160\n", "", "stock.emu.mass_t: is missing; add it"),
        ("[700, 120]", "[7000, 120]", "speed_limits_kmh[2]: 5200 does not lie beyond 7000"),
        ("[[0, 60]", "[[5, 60]", "no limit holds at 0 m"),
        ("17500", "97500", "stops_m: 97500 m lies beyond the track's end"),
        (
            "route: [valley]",
            "route: [vally]",
            "route: unknown track 'vally'; did you mean 'valley'?",
        ),
        ("stock: emu", "stock: emo", "unknown stock 'emo'; did you mean 'emu'?"),
        ("format: 1", "format: 9", "format: this mpcrail reads format 1"),
        ("stock: emu", "stock: emu\n    depart: '8:75'", "trains[0].depart: '8:75' is not a time"),
        ("stock: emu", "stock: emu\n    end_m: 1e6", "end_m: 1e+06 lies beyond"),
        (
            "stock: emu",
            "stock: emu\n    controller: mcp",
            "trains[0].controller: unknown controller",
        ),
        (
            "stock: emu",
            "stock: emu\n    controller: {name: mpc, horizn: 3}",
            "did you mean 'horizon'?",
        ),
        ("stock: emu", "stock: emu\n    controller: {name: mpc, horizon: 0}", "horizon must be"),
        ("stock: emu", "stock: emu\n    controller: os:getcwd", "--allow-code"),
    ],
)
@pytest.mark.parametrize("verb", ["run", "check"])
def test_bad_input_gets_one_message(command, tmp_path, verb, old, new, message):
    (tmp_path / "s.yaml").write_text(REGIONAL.replace(old, new))
    code, out, error = command(verb, "s.yaml")
    assert (code, out, error.count("\n")) == (2, "", 1)
    assert error.startswith("mpcrail: error: s.yaml: ")
    assert message in error


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["run"], "either a SCENARIO"),
        (["run", "none.yaml"], "none.yaml: no such file"),
        (["run", "zhou-1", "--controller", "mpcc"], "did you mean 'mpc'?"),
        (["run", "zhou-1", "--controller", "no.such:Class"], "cannot load"),
        (["run", "--line", "s.yaml", "--train", "crh3"], "s.yaml: holds a scenario"),
        (["run", "zhou-1", "--out", "s.yaml/x"], "is a file"),
        (["example", "zhou"], "unknown example"),
    ],
)
def test_bad_arguments(command, tmp_path, arguments, message):
    (tmp_path / "s.yaml").write_text(REGIONAL)
    code, _, error = command(*arguments)
    assert code == 2
    assert message in error


def test_a_users_controller_loads_when_allowed_and_cannot_spoil_the_json(command, tmp_path):
    (tmp_path / "mine.py").write_text(
        "class Mine:\n def force(self, o):\n  print('hi')\n  return 1e6\n"
    )
    (tmp_path / "s.yaml").write_text(REGIONAL + "    controller: mine:Mine\n")
    code, out, _ = command("run", "s.yaml", "--allow-code", "--json")
    train = json.loads(out)["trains"][0]
    assert (train["controller"], train["missed_stops"] > 0, code) == ("mine:Mine", True, 3)


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_a_stalled_run_exits_with_3_and_keeps_the_earlier_results(command, tmp_path):
    command("run", "zhou-1", "--out", "out", "--no-plots")
    earlier = contents(tmp_path / "out")
    (tmp_path / "s.yaml").write_text(REGIONAL.replace("[[0, 0], [1500", "[[0, 200], [1500"))
    code, out, _ = command("run", "s.yaml", "--out", "out")
    assert code == 3
    assert "it lacks" in out
    assert "stalled" in (tmp_path / "out/summary.json").read_text()
    assert contents(tmp_path / "out/earlier-1") == earlier


@pytest.mark.parametrize("target", ["mpcrail.results.result.write_csv", "pathlib.Path.replace"])
def test_a_failure_while_writing_leaves_the_earlier_results(tmp_path, monkeypatch, target):
    run().save(tmp_path, plots=False)
    earlier, calls = contents(tmp_path), []
    real = output.write_csv if "csv" in target else type(tmp_path).replace

    def failing(*arguments):
        calls.append(1)
        if len(calls) == (2 if "csv" in target else 5):
            raise OSError(28, "No space left on device")
        return real(*arguments)

    monkeypatch.setattr(target, failing)
    with pytest.raises(mpcrail.InputError, match="No space left"):
        run(track={"length_m": 500}).save(tmp_path, plots=False)
    assert contents(tmp_path) == earlier


def test_names_stay_text(tmp_path):
    run(trains=[{"id": "=$\\bad{$"}]).save(tmp_path)
    assert pd.read_csv(tmp_path / "trajectory.csv").train[0] == "'=$\\bad{$"
