"""The MPC's problem in CasADi: multiple shooting, in the stage order that fatrop exploits.

The state is the position, the speed, the last acceleration, the commands that are still on their
way, and the force of each actuator that lags. Each soft constraint has a slack.
"""

from collections.abc import Callable, Sequence
from functools import lru_cache
from itertools import accumulate
from math import exp, inf
from time import perf_counter
from types import SimpleNamespace
from typing import Any, NamedTuple

import casadi
import numpy as np

from planners.mpc.horizon import arrived_share
from planners.mpc.identification import LAGS
from planners.mpc.levenberg_marquardt import Outcome
from planners.mpc.problem import CEILING, Motion, Problem, Residual, Stage, predict, residuals
from plant.compiled import Floats, Table

_WARM_IPOPT = {
    "print_level": 0,
    "sb": "yes",
    "tol": 1e-9,
    "bound_relax_factor": 0.0,
    "warm_start_init_point": "yes",
    "mu_init": 1e-6,
    "warm_start_bound_push": 1e-6,
    "warm_start_mult_bound_push": 1e-6,
    "warm_start_slack_bound_push": 1e-6,
}
_WARM_FATROP = {
    "print_level": 0,
    "tol": 1e-9,
    "mu_init": 1e-6,
    "bound_push": 1e-6,
}
SOLVERS: dict[str, dict[str, Any]] = {
    "ipopt": {"ipopt": _WARM_IPOPT},
    "fatrop": {"fatrop": _WARM_FATROP, "structure_detection": "auto"},
}
ABSENT = 1e3  # stands for a bound that does not apply
_PROBLEM, _STAGE = (
    [name for name, kind in record.__annotations__.items() if kind is float]
    for record in (Problem, Stage)
)


class Structure(NamedTuple):
    """What a solver is built for."""

    cycle: float
    cycles: tuple[int, ...]  # in each stage
    lags: tuple[float, ...]


class Extras(NamedTuple):
    """A user's functions of a stage: a cost, and expressions that are not to be positive."""

    cost: Callable[[Any], Any] | None = None
    constraints: Callable[[Any], Sequence[Any]] | None = None


def _symbols(names: list[str], name: str) -> tuple[Any, Any]:
    """A vector of symbols, and the same under a record's field names."""
    vector = casadi.SX.sym(name, len(names))
    return vector, SimpleNamespace(**dict(zip(names, casadi.vertsplit(vector), strict=True)))


def _actuator(structure: Structure, k: int, delay: float, lag: float) -> Floats:
    """An actuator's final force, mean and moment in stage k: rows of factors on its first force and
    on each command."""
    edges, cycles = [0, *accumulate(structure.cycles)], structure.cycles[k]
    left = exp(-structure.cycle / lag) if lag else 0.0
    rows = np.zeros((3, k + 2))
    rows[0, 0] = 1.0
    for cycle in range(cycles):
        shares = (
            arrived_share(delay, structure.cycle, edges[k] + cycle, *edges[j : j + 2])
            for j in range(k + 1)
        )
        wanted = np.array([0.0, *shares])
        acting = wanted + (rows[0] - wanted) * (1 - left) * lag / structure.cycle
        rows[0] = wanted + (rows[0] - wanted) * left
        rows[1:] += np.outer([1 / cycles, structure.cycle**2 * ((cycles - 1) / 2 - cycle)], acting)
    return np.where(abs(rows) > 1e-13, rows, 0.0)


class _Programme(NamedTuple):
    solver: Any
    guess: Any  # the unknowns that some commands lead to
    cost: Any
    bounds: Any
    commands: list[int]  # their places among the unknowns


@lru_cache(maxsize=16)
def _build(solver: str, structure: Structure, extras: Extras) -> _Programme:
    count, channels = len(structure.cycles), (structure.lags[:2], structure.lags[2:])
    factors = [[_actuator(structure, k, *lags) for lags in channels] for k in range(count)]
    depth = max(
        k - j
        for k in range(count)
        for rows in factors[k]
        for j in [k - 1, *np.flatnonzero(rows[:, 1:].any(axis=0))]
    )
    lagging = [mode for mode in range(2) if channels[mode][1] > 0]
    vector, problem = _symbols(_PROBLEM, "problem")
    vectors, stages = zip(*(_symbols(_STAGE, f"stage{k}") for k in range(count)), strict=True)
    first = casadi.vertcat(
        0, problem.speed, problem.acceleration, problem.command, *[0] * (depth - 1 + len(lagging))
    )
    state, given = casadi.SX.sym("state", first.numel()), casadi.SX.sym("given", count)
    unknowns, guesses, places, cost, time = [state], [first], [], 0.0, problem.time
    rows: list[tuple[Any, Any, Any]] = []  # each constraint's lower bound, value and upper bound
    for k, stage in enumerate(stages):
        control = casadi.SX.sym(f"command{k}")  # the slacks follow
        commands = {k: control[0]} | {k - 1 - back: state[3 + back] for back in range(depth)}
        force, moment, finals = stage.committed, stage.committed_moment, []
        for mode, factor in enumerate(factors[k]):
            lagged = state[3 + depth + lagging.index(mode)] if mode in lagging else 0.0
            inputs = [
                commands.get(j, 0.0) * (stages[j].braking if mode else 1 - stages[j].braking)
                for j in range(k + 1)
            ]
            final, mean, uneven = casadi.vertsplit(
                casadi.sparsify(casadi.DM(factor)) @ casadi.vertcat(lagged, *inputs)
            )
            force, moment = force + mean, moment + uneven
            finals += [final] * (mode in lagging)
        before = Motion(state[0], state[1], state[2])
        after = predict(problem, stage, before, force, moment)
        reached = casadi.vertcat(*after, *(commands[k - back] for back in range(depth)), *finals)
        following = casadi.SX.sym(f"state{k + 1}", first.numel())
        equal = [following - reached] + [state - first] * (k == 0)
        rows += [(0.0, value, 0.0) for value in casadi.vertsplit(casadi.vertcat(*equal))]
        terms, slacks = residuals(problem, stage, before, after, (state[3], control[0]), force), []
        cost += sum(term.weight * term.value**2 / 2 for term in terms[:CEILING])
        time, soft = time + stage.duration, list(terms[CEILING:])
        own = SimpleNamespace(
            time_s=time,
            duration_s=stage.duration,
            position_m=problem.position + after.position,
            speed_ms=after.speed,
            acceleration_ms2=after.acceleration,
            force_n=force * problem.inertia,
        )
        cost += extras.cost(own) if extras.cost else 0.0
        for value in extras.constraints(own) if extras.constraints else ():
            soft.append(Residual(value, -inf, casadi.SX(0), soft[0].weight))
        control = casadi.vertcat(control, casadi.SX.sym(f"slacks{k}", len(soft)))
        for slack, term in zip(casadi.vertsplit(control[1:]), soft, strict=True):
            scale = casadi.sqrt(term.weight)
            cost += slack**2 / 2
            rows.append((term.low, term.value - slack / scale, term.high))
            slacks.append(
                scale * (term.value - casadi.fmin(casadi.fmax(term.value, term.low), term.high))
            )
        rows.append((stage.low, control[0], stage.high))
        known = casadi.vertcat(state, control[0]), casadi.vertcat(guesses[-1], given[k])
        guesses += casadi.substitute(
            [casadi.vertcat(control[0], *slacks), reached], [known[0]], [known[1]]
        )
        places.append(sum(part.numel() for part in unknowns))
        unknowns += [control, following]
        state = following
    parameters = casadi.vertcat(vector, *vectors)
    low, values, high = (casadi.vertcat(*part) for part in zip(*rows, strict=True))
    nlp = {"x": casadi.vertcat(*unknowns), "p": parameters, "g": values, "f": cost}
    options = {"print_time": False, "show_eval_warnings": False, "calc_lam_p": False}
    options |= {"equality": [isinstance(row[2], float) for row in rows]} | SOLVERS[solver]  # type: ignore[arg-type]
    return _Programme(
        casadi.nlpsol("mpc", solver, nlp, options),
        casadi.Function("guess", [parameters, given], [casadi.vertcat(*guesses)]),
        casadi.Function("cost", [nlp["x"], parameters], [cost]),
        casadi.Function("bounds", [parameters], [low, high]),
        places,
    )


class CasadiSolver:
    """Solves as `LevenbergMarquardt` does. It keeps the multipliers too for a warm start."""

    def __init__(self, solver: str, extras: Extras | None = None) -> None:
        self._extras = extras or Extras()
        self._solver, self.seconds = solver, 0.0  # that its last call took
        self._multipliers: Floats | None = None

    def solve(self, problem: Table[Problem], stages: Table[Stage], commands: Floats) -> Outcome:
        head = problem[0]
        cycles = np.round(stages["duration"] / head.cycle).astype(int)
        structure = Structure(
            float(head.cycle),
            tuple(cycles.tolist()),
            tuple(float(problem[name][0]) for name in LAGS),
        )
        programme, columns = (
            _build(self._solver, structure, self._extras),
            {name: stages[name] for name in _STAGE},
        )
        if head.split:
            braking = stages["braking"] > 0
            columns["low"] = np.where(braking, stages["low"], np.minimum(stages["high"], 0.0))
            columns["high"] = np.where(braking, np.minimum(stages["high"], 0.0), stages["high"])
        columns["high"] = np.maximum(columns["high"], columns["low"] + 1e-9)
        for name in ("ceiling", "holding"):
            columns[name] = np.where(columns[name] == inf, ABSENT, columns[name])
        parameters = np.r_[
            [problem[name][0] for name in _PROBLEM], np.ravel(list(columns.values()), "F")
        ]
        if not np.isfinite(parameters).all():
            return Outcome(False, np.nan, 0)
        low, high = programme.bounds(parameters)
        fits = self._multipliers is not None and len(self._multipliers) == low.numel()
        warm = {"lam_g0": self._multipliers} if fits else {}
        guess = programme.guess(parameters, np.clip(commands, columns["low"], columns["high"]))
        started = perf_counter()
        solution = programme.solver(x0=guess, p=parameters, lbg=low, ubg=high, **warm)
        self.seconds = perf_counter() - started
        commands[:] = np.clip(
            solution["x"].full()[programme.commands, 0], columns["low"], columns["high"]
        )
        statistics = programme.solver.stats()
        reached = programme.guess(parameters, commands)  # fatrop relaxes the bounds by a hair
        cost = float(programme.cost(reached, parameters))
        self._multipliers = solution["lam_g"].full()[:, 0] if statistics["success"] else None
        return Outcome(statistics["success"], cost, statistics["iter_count"])
