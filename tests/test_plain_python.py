"""Run as plain Python, the core gives what its machine code gives. Each case is short."""

import json
import os
import subprocess
import sys

import pytest
from consists import SPRING, stock
from helpers import scenario

import mpcrail

PROGRAM = """
import json, sys, mpcrail
summary = getattr(mpcrail, sys.argv[1])(mpcrail.Scenario(**json.load(sys.stdin))).summary
print(json.dumps([summary, "numba" in sys.modules]))
"""
HILL = {"length_m": 600, "gradients_permil": [[0, 5], [300, -10]], "signals_m": [200, 400]}
LATE = {"brake_delay_s": 0.5, "brake_lag_s": 1, "speed_noise_kmh": 0.3, "radio_delay_s": 1}
FADING = {"braking": {"friction_kn": 40, "regenerative_kn": 60, "regenerative_kw": 400}}
CARS = stock([50, 50], coupler=SPRING) | {"air_brake": {"fill_s": 2, "empty_s": 3}}
COUPLED = {"system": "virtual-coupling", "margin_m": 20, "leader_braking_ms2": 1}
MPC = {"controller": "mpc"}
CASES = {
    "mpc": scenario(FADING, HILL, [MPC | {"stops": [{"at_m": 250, "dwell_s": 2}]}]),
    "lags": scenario(FADING, HILL, [{"controller": "full-throttle", "actual": LATE}]),
    "solver": scenario(None, HILL, [MPC | {"actual": LATE}], max_time_s=12),
    "eco": scenario(None, HILL, [{"controller": "eco", "arrive": 80}], max_time_s=2),
    "etcs": scenario(None, HILL, [{"controller": "random"}], atp={"system": "etcs"}),
    "cars": scenario(CARS, HILL, [{"controller": "pid"}], max_time_s=20),
    "coupled": scenario(
        None,
        HILL,
        [MPC | {"start_m": 200}, MPC | {"spacing": {"time_gap_s": 3}}],
        signalling=COUPLED,
        max_time_s=20,
    ),
    "single track": scenario(
        None, HILL, [{}, {"route": ["-t"]}], signalling={"system": "fixed-block", "overlap_m": 50}
    ),
}


@pytest.mark.parametrize(("call", "name"), [("plan", "eco"), *(("run", name) for name in CASES)])
def test_plain_python_agrees(call, name):
    case = CASES[name] if call == "run" else CASES[name].model_copy(update={"max_time_s": None})
    done = subprocess.run(
        [sys.executable, "-W", "error::RuntimeWarning", "-c", PROGRAM, call],
        input=case.model_dump_json(),
        env=os.environ | {"NUMBA_DISABLE_JIT": "1"},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    (plain, imported_numba), compiled = (
        json.loads(done.stdout),
        getattr(mpcrail, call)(case).summary,
    )
    assert not imported_numba
    for found, expected in zip(plain["trains"], compiled["trains"], strict=True):
        assert found == pytest.approx(expected, abs=1e-4)
