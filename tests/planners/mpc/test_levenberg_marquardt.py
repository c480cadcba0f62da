"""The solvers solve one problem."""

import numpy as np
import pytest
from helpers import changed, first, run
from pytest import approx

import mpcrail
from planners.mpc.casadi_solver import CasadiSolver
from planners.mpc.levenberg_marquardt import LevenbergMarquardt, Outcome

LAGS = {"traction_delay_s": 0.4, "traction_lag_s": 1, "brake_delay_s": 1, "brake_lag_s": 2.5}
METRO = mpcrail.example("suite-metro")


def recorded(actual, step=1, **options):
    """Every seventh problem of a run, with its first guess."""
    problems = []

    class Recorder(mpcrail.Mpc):
        _always_solves = True

        def _solve(self):
            problems.append((self.problem.copy(), self.stages.copy(), self.commands.copy()))
            return super()._solve()

    case = changed(METRO, {"actual": actual, "arrive": None, "end_m": 2200}, step_s=step)
    mpcrail.run(case, controller=Recorder(**options), baseline=False)
    return problems[:: round(7 / step)]


@pytest.mark.parametrize("name", ["ipopt", "fatrop"])
@pytest.mark.parametrize(
    ("actual", "step", "options"),
    [
        ({}, 1, {"weight_force": 0.2}),
        (LAGS | {"speed_noise_kmh": 0.5}, 1, {}),
        (LAGS, 0.25, {"horizon": 12}),
        ({"brake_delay_s": 1.7}, 3, {"weight_position": 0}),
    ],
)
def test_recorded_steps(name, actual, step, options):
    problems, other = recorded(actual, step, **options), CasadiSolver(name)
    assert len(problems) > 15
    for problem, stages, guess in problems:
        commands = guess.copy()
        ours = LevenbergMarquardt(len(stages)).solve(problem, stages, commands)
        theirs = other.solve(problem, stages, guess.copy())
        assert ours.converged and theirs.converged
        assert ours.cost == approx(theirs.cost, rel=1e-5, abs=1e-5)
        assert (stages["low"] - 1e-12 <= commands).all() and (
            commands <= stages["high"] + 1e-12
        ).all()


@pytest.mark.parametrize("seed", range(4))
def test_setpoints_out_of_reach_and_a_cold_start(seed):
    rng, other, active = np.random.default_rng(seed), CasadiSolver("ipopt"), 0
    problems = recorded(LAGS if seed % 2 else {})
    for problem, stages, _ in problems:
        extra = np.cumsum(np.repeat(rng.uniform(-1.5, 1.5, 4), 5))
        stages["speed"] += extra
        stages["position"] += np.cumsum(extra)
        commands = np.zeros(20)
        ours = LevenbergMarquardt(20).solve(problem, stages, commands)
        assert ours.converged
        assert ours.cost == approx(other.solve(problem, stages, np.zeros(20)).cost, rel=1e-5)
        active += (np.minimum(commands - stages["low"], stages["high"] - commands) < 1e-9).any()
    assert active > len(problems) / 2


@pytest.mark.parametrize("solver", ["ipopt", "fatrop"])
@pytest.mark.parametrize("actual", [{}, LAGS])
def test_casadi_drives_like_the_compiled_solver(solver, actual):
    case = changed(METRO, {"actual": actual, "arrive": None, "end_m": 1300})
    ours = first(mpcrail.run(case, baseline=False))
    theirs = first(mpcrail.run(case, controller={"name": "mpc-casadi", "solver": solver}))
    assert theirs["solver_failures"] == theirs["atp_interventions"] == 0
    for name in ("arrival_s", "final_position_m", "energy_kwh"):
        assert theirs[name] == approx(ours[name], abs=0.02)


def test_a_solve_that_stops_early_is_used():
    hasty = first(run(trains=[{"actual": LAGS}], controller={"name": "mpc", "iterations": 3}))
    assert (hasty["solver_failures"], hasty["atp_interventions"]) == (0, 0)
    assert hasty["stop_error_m"] <= 0.3


def test_only_an_unsafe_answer_gives_full_braking():
    class Reckless(mpcrail.Mpc):
        _always_solves = True

        def _solve(self):
            self.commands[:] = 1.0
            return Outcome(False, 1.0, 1)

    result = run(controller=Reckless(horizon=2))
    assert result.trajectory.force_n[5] == approx(1e5)
    assert result.trajectory.force_n.min() == approx(-5e4)
    assert first(result)["solver_failures"] > 0
    assert first(result)["max_speed_kmh"] < 73
