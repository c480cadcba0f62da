"""The solver alone, on random programmes, against SciPy's least squares."""

import numpy as np
import pytest
from scipy.optimize import least_squares

from planners.mpc.riccati import STATES, TERMS, Outcome, Programme, Stage, evaluate, solve
from plant.compiled import table


def random_programme(seed, count):
    """The first term tracks the input, so that the least cost is at one point alone."""
    draw, stages = np.random.default_rng(seed), table(Stage, count)
    stages["effects"] = 0.1 * draw.normal(size=(count, STATES + 1, STATES))
    stages["effects"][:, :STATES] += 0.8 * np.eye(STATES)
    stages["factors"] = draw.normal(size=(count, TERMS, STATES + 1))
    stages["guessed"] = 2.0 * draw.normal(size=(count, TERMS))
    stages["low"], stages["high"] = -draw.random((count, TERMS)), draw.random((count, TERMS))
    for side in ("weight_below", "weight_above"):
        stages[side] = 10 ** draw.uniform(-1, 2, (count, TERMS))
        stages[side][:, 1:] *= draw.random((count, TERMS - 1)) < 0.7
    stages["factors"][:, 0] = np.eye(STATES + 1)[STATES]
    stages["low"][:, 0] = stages["high"][:, 0] = 0.0
    return Programme(stages=stages, outcome=table(Outcome, 1)[0])


def residuals(inputs, stages):
    states, found = np.zeros(STATES), []
    for stage, given in zip(stages, inputs, strict=True):
        variables = np.append(states, given)
        values = stage["guessed"] + stage["factors"] @ variables
        found += [np.sqrt(stage["weight_below"]) * np.minimum(values - stage["low"], 0.0)]
        found += [np.sqrt(stage["weight_above"]) * np.maximum(values - stage["high"], 0.0)]
        states = variables @ stage["effects"]
    return np.concatenate(found)


def cost_of(inputs, stages):
    return (residuals(inputs, stages) ** 2).sum() / 2


@pytest.mark.parametrize("seed", range(12))
def test_it_finds_the_least_cost(seed):
    programme = random_programme(seed, 1 + seed)
    stages = programme.stages
    best = least_squares(residuals, np.zeros(len(stages)), args=(stages,), ftol=1e-14, xtol=1e-14)
    solve(programme, 200)
    assert programme.outcome["converged"]
    assert programme.outcome["cost"] == pytest.approx(best.cost, rel=1e-7)
    assert stages["input"] == pytest.approx(best.x, abs=1e-4)


def test_no_input_of_a_long_programme_can_be_bettered():
    programme = random_programme(0, 300)
    solve(programme, 200)
    inputs = programme.stages["input"].copy()
    least = cost_of(inputs, programme.stages)
    assert programme.outcome["cost"] == pytest.approx(least, rel=1e-9)
    for nudge in 1e-3 * np.eye(300)[::20]:
        assert cost_of(inputs + nudge, programme.stages) > least
        assert cost_of(inputs - nudge, programme.stages) > least


def test_a_solved_programme_takes_one_iteration():
    programme = random_programme(1, 20)
    solve(programme, 200)
    assert programme.outcome["iterations"] > 1
    solve(programme, 200)
    assert (programme.outcome["iterations"], programme.outcome["converged"]) == (1, True)


def test_it_says_so_when_it_is_stopped_early():
    programme = random_programme(1, 20)
    solve(programme, 1)
    assert (programme.outcome["iterations"], programme.outcome["converged"]) == (1, False)


def test_a_programme_with_no_number_in_it_does_not_converge():
    programme = random_programme(2, 5)
    programme.stages["guessed"][2, 0] = np.nan
    solve(programme, 200)
    assert not programme.outcome["converged"]


def test_it_gives_the_cost_of_another_solver_s_inputs():
    programme = random_programme(3, 8)
    programme.stages["input"] = inputs = np.linspace(-1.0, 1.0, 8)
    evaluate(programme)
    assert programme.outcome["cost"] == pytest.approx(cost_of(inputs, programme.stages))
