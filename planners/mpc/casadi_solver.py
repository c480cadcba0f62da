"""The MPC's problem in CasADi: multiple shooting, in the stage order that fatrop exploits.

The force limits are hard here. Each other bound that has a weight has a slack.
"""

from collections.abc import Callable, Sequence
from functools import lru_cache
from math import inf, nan
from time import perf_counter
from types import SimpleNamespace
from typing import Any, NamedTuple

import casadi
import numpy as np

from planners.mpc.ato import Ato
from planners.mpc.prediction import POSITION, SPEED
from planners.mpc.riccati import STATES, evaluate
from planners.mpc.terms import EXACT_CEILING, Term
from plant.compiled import Floats

SOLVERS: dict[str, dict[str, Any]] = {
    "ipopt": {"ipopt": {"print_level": 0, "sb": "yes", "tol": 1e-9, "mu_init": 1e-4}},
    "fatrop": {
        "fatrop": {"print_level": 0, "tol": 1e-7, "mu_init": 1e-3},
        "structure_detection": "auto",
    },
}
SOFT = int(Term.LIMITS)  # the terms before that one
SQUARED = (Term.TARGET, Term.CHANGE)  # these have one bound and one weight, and so need no slack
ABOVE, BELOW = (Term.CEILING, Term.JERK, Term.FORCE), (Term.JERK, Term.FORCE)
ROOM = 1e-9  # between bounds that are equal, which an interior-point method needs
GUESSED = ("time", "duration", "position", "speed", "acceleration", "load", "inertia", "stiffness")
PARAMETERS = {
    "effects": (STATES, STATES + 1),
    "factors": (STATES + 1, SOFT),
    "guessed": (SOFT, 1),
    "low": (SOFT, 1),
    "high": (SOFT, 1),
    "root_below": (SOFT, 1),
    "root_above": (SOFT, 1),
    "guess": (len(GUESSED), 1),
}


class Extras(NamedTuple):
    """A user's functions of a stage: a cost, and expressions that are not to be positive."""

    cost: Callable[[Any], Any] | None = None
    constraints: Callable[[Any], Sequence[Any]] | None = None


def _for_user(guess: Any, first: Any, last: Any) -> SimpleNamespace:
    """Describe a stage in SI units, from its guess and the deviations of its states."""
    given = SimpleNamespace(**dict(zip(GUESSED, casadi.vertsplit(guess), strict=True)))
    acceleration = given.acceleration + (last[SPEED] - first[SPEED]) / given.duration
    return SimpleNamespace(
        time_s=given.time,
        duration_s=given.duration,
        position_m=given.position + last[POSITION],
        speed_ms=given.speed + last[SPEED],
        acceleration_ms2=acceleration,
        force_n=(acceleration + given.load) * given.inertia,
    )


@lru_cache(maxsize=16)
def _build(solver: str, count: int, extras: Extras) -> tuple[Any, int]:
    """Give the solver, and the number of soft bounds in a stage.

    Its constraints are, by stage: the dynamics, the soft bounds and the input. The first stage has
    its states between the first two.
    """
    state = casadi.SX.sym("state", STATES)
    unknowns, parameters, rows, equal, cost, soft = [state], [], [], [], 0.0, []
    for row in range(count):
        given = {name: casadi.SX.sym(name, *shape) for name, shape in PARAMETERS.items()}
        step, following = casadi.SX.sym("step"), casadi.SX.sym("state", STATES)
        reached = given["effects"] @ casadi.vertcat(state, step)
        values = given["guessed"] + given["factors"].T @ casadi.vertcat(state, step)
        stage = _for_user(given["guess"], state, reached)
        above = given["root_above"] * (values - given["high"])
        below = given["root_below"] * (given["low"] - values)
        soft = [above[int(term)] for term in ABOVE] + [below[int(term)] for term in BELOW]
        for value in extras.constraints(stage) if extras.constraints else ():
            soft.append(casadi.sqrt(given["guess"][-1]) * value)
        slacks = casadi.SX.sym("slacks", len(soft))
        cost += casadi.sumsqr(casadi.vertcat(slacks, *(above[int(term)] for term in SQUARED))) / 2
        cost += extras.cost(stage) if extras.cost else 0.0
        equalities = casadi.vertcat(following - reached, *[state] * (row == 0))
        rows += [equalities, casadi.vertcat(*soft) - slacks, step]
        equal += [True] * equalities.numel() + [False] * (len(soft) + 1)
        parameters += [casadi.vec(each) for each in given.values()]
        unknowns += [step, slacks, following]
        state = following
    programme = {"x": unknowns, "p": parameters, "g": rows}
    nlp = {name: casadi.vertcat(*parts) for name, parts in programme.items()} | {"f": cost}
    options: dict[str, Any] = {
        "print_time": False,
        "show_eval_warnings": False,
        "calc_lam_p": False,
    }
    options |= SOLVERS[solver] | {"equality": equal}
    return casadi.nlpsol("mpc", solver, nlp, options), len(soft)


def _parameters(ato: Ato) -> Floats:
    stages, setpoints, desk = ato.programme.stages, ato.setpoints, ato.configurer.cab.desk
    after, count = setpoints[1:], len(stages)
    guess = (
        desk.seen.time + after["time"],
        after["duration"],
        after["position"],
        after["speed"],
        np.diff(setpoints["speed"]) / after["duration"],
        after["load"],
        np.full(count, ato.configurer.model.inertia),
        np.full(count, EXACT_CEILING * ato.memory.options.weight_speed),
    )
    terms = [stages[name][:, :SOFT] for name in ("factors", "guessed", "low", "high")]
    roots = [np.sqrt(stages[name][:, :SOFT]) for name in ("weight_below", "weight_above")]
    parts = (stages["effects"], *terms, *roots)
    return np.column_stack([*(part.reshape(count, -1) for part in parts), *guess]).ravel()


class CasadiSolver:
    """Solves what `planners.mpc.riccati` does, with a user's own terms added."""

    def __init__(self, solver: str, extras: Extras | None = None) -> None:
        self._extras = extras or Extras()
        self._solver, self.seconds = solver, 0.0  # that its last call took

    def solve(self, ato: Ato) -> None:
        stages, outcome = ato.programme.stages, ato.programme.outcome
        parameters, count = _parameters(ato), len(stages)
        if not np.isfinite(parameters).all():
            outcome.converged, outcome.cost, outcome.iterations = False, nan, 0
            return
        solver, soft = _build(self._solver, count, self._extras)
        least, most = (
            stages[name][:, SOFT] - stages["guessed"][:, SOFT] for name in ("low", "high")
        )
        none = np.zeros((count, STATES))
        low = np.column_stack([none, np.full((count, soft), -inf), least - ROOM])
        high = np.column_stack([none, np.full((count, soft), ROOM), most + ROOM])
        bounds = [np.r_[np.zeros(STATES), rows.ravel()] for rows in (low, high)]
        started = perf_counter()
        solution = solver(x0=0.0, p=parameters, lbg=bounds[0], ubg=bounds[1])
        self.seconds = perf_counter() - started
        steps = solution["x"].full()[STATES:, 0].reshape(count, -1)[:, 0]
        stages["input"] = np.clip(steps, least, most)
        evaluate(ato.programme)
        statistics = solver.stats()
        outcome.converged, outcome.iterations = statistics["success"], statistics["iter_count"]
