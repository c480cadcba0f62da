"""The two solvers solve one problem."""

import numpy as np
import pytest
from pytest import approx

import mpcrail
from planners.mpc.casadi_solver import CasadiSolver
from planners.mpc.levenberg_marquardt import LevenbergMarquardt
from planners.mpc.problem import ABSENT, Problem, Stage, acceleration_range, excesses
from plant.compiled import table


def random_problem(seed):
    """Setpoints that ask for more than the train has, but not for running backwards."""
    rng = np.random.default_rng(seed)
    horizon, period = rng.choice([5, 20, 50]), rng.choice([0.1, 0.5, 1, 1, 2])
    speed = rng.uniform(15, 80)
    problem = table(Problem, 1, period=period, speed=speed, weight_speed=0.5, davis_a=0.01)
    problem["weight_position"], problem["weight_force"] = (
        rng.choice([0, 0.5, 2]),
        rng.choice([0, 1]),
    )
    problem["davis_b"], problem["davis_c"] = rng.uniform(0, 2e-4), rng.uniform(0, 4e-5)
    problem["power"], problem["regen_power"] = rng.uniform(4, 20, 2)
    problem["braking"], problem["friction"] = 0.8, 0.4
    wanted = np.repeat(rng.uniform(-1.5, 1.5, horizon), rng.integers(2, 10))[:horizon]
    wanted[0] = rng.choice([-3, 3])
    speeds = np.clip(speed + period * np.cumsum(wanted), 12, 100)
    stages = table(Stage, horizon, speed=speeds, position=period * np.cumsum(speeds), least=-0.7)
    stages["load"] = np.linspace(*rng.uniform(-0.1, 0.1, 2), horizon)
    stages["traction"], stages["traction_slope"] = rng.uniform(0.4, 1), rng.choice([0, -0.003])
    stages["most"], stages["jerk_step"] = (
        rng.choice([0.6, ABSENT]),
        period * rng.choice([0.3, 1, 2]),
    )
    problem["acceleration"] = np.clip(0, *acceleration_range(problem[0], stages[0], speed))
    return problem, stages


def worst_excess(problem, stages, accelerations):
    speeds = problem[0].speed + problem[0].period * np.r_[0, np.cumsum(accelerations)]
    before = np.r_[problem[0].acceleration, accelerations]
    rows = zip(stages, speeds, accelerations, before, strict=False)
    return max(max(excesses(problem[0], *row)) for row in rows)


def test_random_problems_with_active_limits():
    active = 0
    for seed in range(120):
        problem, stages = random_problem(seed)
        solver = LevenbergMarquardt(len(stages))
        ours, theirs = (
            solver.solve(problem, stages),
            CasadiSolver(len(stages), "ipopt").solve(problem, stages),
        )
        assert ours.converged and theirs.converged
        assert ours.cost == approx(theirs.cost, rel=1e-5, abs=1e-7)
        excess = worst_excess(problem, stages, solver.accelerations)
        assert excess <= 1e-8
        active += excess > -1e-7
    assert active > 110


@pytest.mark.parametrize("name", ["ipopt", "fatrop"])
@pytest.mark.parametrize("weight_force", [0, 0.2])
def test_recorded_steps(name, weight_force):
    other, costs = CasadiSolver(20, name), []

    class Checked(mpcrail.Mpc):
        def force(self, observation):
            force = super().force(observation)
            if observation.speed_ms > 0 and observation.time_s % 3 == 0:
                outcome = other.solve(self.problem, self.stages)
                costs.append((self.solver.solve(self.problem, self.stages).cost, outcome.cost))
            return force

    mpcrail.run(
        mpcrail.example("regional"), controller=Checked(weight_force=weight_force), baseline=False
    )
    ours, theirs = np.transpose(costs)
    assert len(costs) > 300
    assert ours == approx(theirs, rel=1e-5, abs=1e-6)


@pytest.mark.parametrize("solver", ["ipopt", "fatrop"])
def test_casadi_drives_like_the_compiled_solver(solver):
    scenario = mpcrail.example("zhou-1")
    ours = mpcrail.run(scenario, baseline=False)
    theirs = mpcrail.run(
        scenario, controller={"name": "mpc-casadi", "solver": solver}, baseline=False
    )
    assert theirs.trains.solver_failures.sum() == theirs.trains.atp_interventions.sum() == 0
    for name in ("arrival_s", "final_position_m", "energy_kwh"):
        assert theirs.trains[name].item() == approx(ours.trains[name].item(), abs=0.02)


def test_an_infeasible_problem_fails_as_a_value():
    problem, stages = random_problem(1)
    problem["acceleration"] = 50
    assert not LevenbergMarquardt(len(stages)).solve(problem, stages).converged
