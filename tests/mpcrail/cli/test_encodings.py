"""Output in cp1252 or ASCII, as a pipe on Windows has it, and files that heed no locale."""

import json
import os
import subprocess
import sys

import pandas as pd
import pytest

from mpcrail.cli import app

NAME = "Łódź"  # cp1252 has only its second and third letters
FILES = {
    f"{NAME}.yaml": f"""
        stock:
          unit: {{base: crh3, braking: {{deceleration_ms2: 0.7, emergency_ms2: 1}}}}
        tracks:
          {NAME}: {{length_m: 3000, speed_limits_kmh: [[0, 80]], signals_m: [1000, 2000]}}
        trains:
          - {{id: {NAME}, stock: unit, route: [{NAME}], controller: time-optimal}}
          - {{id: b, stock: unit, route: [{NAME}], controller: time-optimal, depart: 300}}
    """,
    "study.yaml": f"{{scenario: {NAME}.yaml, sweep: {{trains.{NAME}.depart: [0, 5]}}}}",
    "reports.csv": f"train,time_s,position_m\n{NAME},60,500\n",
    "feed/calendar_dates.txt": "service_id,date,exception_type\ns,20250106,1\n",
    "feed/routes.txt": f"route_id,route_short_name,route_type\nr,{NAME},2\n",
    "feed/trips.txt": f"trip_id,route_id,service_id\n{NAME},r,s\n",
    "feed/stops.txt": f"stop_id,stop_name,stop_lat,stop_lon\nA,{NAME},50,8\nB,B,50.02,8\n",
    "feed/stop_times.txt": "trip_id,stop_sequence,stop_id,arrival_time,departure_time\n"
    f"{NAME},1,A,8:00:00,8:00:00\n{NAME},2,B,8:04:00,8:04:00\n",
}
SCENARIO, OUT = f"{NAME}.yaml", ("--out", NAME)
ANSWERING = {  # the commands that take --json
    "run": [SCENARIO, "--stream", "stream.csv", "--no-plots", *OUT],
    "predict": [SCENARIO, "reports.csv"],
    "plan": [SCENARIO, *OUT],
    "compare": [SCENARIO, "--controller", "time-optimal", "--workers", "1", *OUT],
    "headway": [SCENARIO, *OUT],
    "signals": [SCENARIO, "--gap-percent", "50", *OUT],
    "demand": [SCENARIO, *OUT],
    "curves": [SCENARIO, "--speed-kmh", "60", *OUT],
    "study": ["study.yaml", "--workers", "1", "--out", f"{NAME}/study"],
    "import": ["feed", "--out", f"{NAME}/day.yaml"],
}
OTHERS = {"check": [SCENARIO], "example": [], "schema": []}
# One interpreter makes all the calls, and prints a line with the exit status after each.
CALLER = """
import json, sys, warnings
from mpcrail.cli import main

warnings.filterwarnings("error", category=EncodingWarning, module="mpcrail|planners|plant")
for arguments in json.loads(sys.argv[1]):
    sys.argv[1:] = arguments
    try:
        main()
    except SystemExit as end:
        print("exit status", end.code)
"""


def outputs(folder, encoding, calls, status=0):
    """What each call printed. No file may be opened in the locale's encoding."""
    for name, text in FILES.items():
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_text(text, "utf-8")
    done = subprocess.run(
        [sys.executable, "-X", "warn_default_encoding", "-c", CALLER, json.dumps(calls)],
        cwd=folder,
        env=os.environ | {"PYTHONIOENCODING": encoding},
        capture_output=True,
        encoding=encoding,
    )
    *printed, rest = done.stdout.split(f"exit status {status}\n")
    assert (len(printed), rest) == (len(calls), ""), done.stderr
    return printed, done.stderr


@pytest.mark.parametrize(
    ("encoding", "shown"), [("cp1252", r"\u0141ód\u017a"), ("ascii", r"\u0141\xf3d\u017a")]
)
def test_every_command_prints_what_it_can_and_writes_whole_names(tmp_path, encoding, shown):
    commands = ANSWERING | OTHERS
    assert len(commands) == len(app.registered_commands)
    calls = [[name, *arguments] for name, arguments in commands.items()]
    calls += [["--help"], *([name, "--help"] for name in commands)]
    printed, _ = outputs(tmp_path, encoding, calls)
    first, second = (line for line in printed[0].splitlines() if "arrived" in line)
    assert first.startswith(shown)
    assert first.index("arrived") == second.index("arrived")
    assert pd.read_csv(tmp_path / NAME / "trajectory.csv", encoding="utf-8").train[0] == NAME
    assert NAME in (tmp_path / NAME / "compare.md").read_text("utf-8")
    assert NAME in (tmp_path / NAME / "report.html").read_text("utf-8")


def test_json_keeps_whole_names_in_ascii(tmp_path):
    calls = [[name, *arguments, "--json"] for name, arguments in ANSWERING.items()]
    answers = [json.loads(text) for text in outputs(tmp_path, "ascii", calls)[0]]
    assert answers[0]["trains"][0]["id"] == NAME


def test_bad_input_still_gets_its_message(tmp_path):
    _, error = outputs(tmp_path, "ascii", [["run", f"{NAME}.json"]], status=2)
    assert r"\u0141\xf3d\u017a.json: no such file" in error
