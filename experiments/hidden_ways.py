"""Rare-event searches on formulas that stand in for the simulator, against exact answers.

Most have a way to fail that the margin gives no warning of: it is that of the visible way until it
jumps to a failure. An input is a standard normal unless the problem says otherwise.

    python experiments/hidden_ways.py [SEEDS] [RUNS] [NAME ...]
"""

import sys
from collections.abc import Callable, Iterable, Iterator
from math import exp, log, sqrt
from typing import Any, NamedTuple

from exact_risks import G, escape_ramp, weak_brakes
from scipy import integrate, optimize, stats

from mpcrail.studies.design import Design
from mpcrail.studies.inputs import Inputs
from mpcrail.studies.rare import Risk

NORMAL = {"normal": [0, 1], "between": [-9, 9]}
SEEN = 4.75  # the score at which the visible way fails, about once in a million
TARGET, HIGHEST = 1e-6, 20.0  # of a search for the least value, and the end of its range
STOCK = {"mass_t": 100, "max_speed_kmh": 100, "traction": {"max_force_kn": 100}}
UNUSED = {
    "stock": {"point": STOCK | {"braking": {"deceleration_ms2": 1}}},
    "tracks": {"line": {"length_m": 1000, "speed_limits_kmh": [[0, 72]]}},
    "trains": [{"id": "a", "stock": "point", "route": ["line"]}],
}


class Problem(NamedTuple):
    """The margin takes the inputs, and last the searched value if `least` is true."""

    inputs: list[dict[str, Any]]
    margin: Callable[[list[Any]], float | None]  # there is none if the run does not finish
    exact: float
    least: bool = False
    correlations: tuple[tuple[str, str, float], ...] = ()


def tail(score: float) -> float:
    """Return the probability that a standard normal exceeds the score."""
    return float(stats.norm.sf(score))


def either(*probabilities: float) -> float:
    """Return the probability of one or more of some independent events."""
    return 1 - exp(sum(log(1 - each) for each in probabilities))


def hiding(
    fails: Callable[[list[Any]], bool], probability: float, *inputs: dict[str, Any], idle: int = 1
) -> Problem:
    """Put a hidden way on the first inputs, and an independent visible one on the last."""
    return Problem(
        [*inputs, *[NORMAL] * (idle + 1)],
        lambda x: -1.0 if fails(x) else SEEN - x[-1],
        either(probability, tail(SEEN)),
    )


def least(margin: Callable[[list[Any]], float], probability: Callable[[float], float]) -> Problem:
    """Ask for the least value on three inputs, given the exact probability at any value."""
    exact = optimize.brentq(lambda value: probability(value) - TARGET, 0, HIGHEST)
    return Problem([NORMAL] * 3, margin, exact, True)


def _both_tied(score: float, rho: float) -> float:
    def density(x: float) -> float:
        return float(stats.norm.pdf(x)) * tail((score + rho * x) / sqrt(1 - rho**2))

    return float(integrate.quad(density, score, 12, epsabs=0)[0])


def _choice(weights: list[float]) -> dict[str, Any]:
    return {"choice": list("abcdef"[: len(weights)]), "weights": weights}


def _gap(share: float, braking: float) -> float:
    """Return what is left of 100 m when a train at 20 m/s has lost a share of its brakes."""
    return 100 - 200 / braking * share / (1 - share)


def two_pairs() -> Problem:
    """Two pairs of trains collide if half the brakes are lost, and one's share is seldom large."""
    spreads = [stats.norm(0.25, 0.05), stats.lognorm(1.2, scale=0.003)]
    exact = either(*((s.sf(0.5) - s.sf(0.95)) / (s.cdf(0.95) - s.cdf(0)) for s in spreads))
    shares = [{"normal": [0.25, 0.05]}, {"lognormal": [0.003, 1.2]}]
    inputs: list[dict[str, Any]] = [share | {"between": [0, 0.95]} for share in shares]
    return Problem(inputs, lambda x: _gap(max(x), 2.0), exact)


def _formula(case: tuple[dict[str, Any], float], margin: Callable[[list[Any]], float]) -> Problem:
    return Problem(list(case[0]["sample"].values()), margin, case[1])


PROBLEMS = {
    "weak brakes": _formula(weak_brakes(), lambda x: _gap(*x)),
    "escape ramp": _formula(escape_ramp(), lambda x: 0.1 * G * sum(x) - 200),
    "two pairs": two_pairs(),
    "nothing hidden": Problem([NORMAL] * 8, lambda x: SEEN - sum(x) / sqrt(8), tail(SEEN)),
    "nothing hidden in 50": Problem([NORMAL] * 50, lambda x: SEEN - sum(x) / sqrt(50), tail(SEEN)),
    "curved": Problem(
        [NORMAL] * 6, lambda x: 38 - sum(v * v for v in x), float(stats.chi2.sf(38, 6))
    ),
    "upper tail": hiding(lambda x: x[0] > 11.5, exp(-11.5), {"exponential": 1}),
    "lower tail": hiding(lambda x: x[0] < 1e-5, 1e-5, {"uniform": [0, 1]}),
    "both tails": hiding(lambda x: abs(x[0]) > 4.4, 2 * tail(4.4), NORMAL),
    "two hidden": hiding(lambda x: x[0] > 4.3 or x[1] < -4.5, either(tail(4.3), tail(4.5)), NORMAL),
    "much larger": hiding(lambda x: x[0] > 3.5, tail(3.5), NORMAL),
    "much smaller": hiding(lambda x: x[0] > 5.5, tail(5.5), NORMAL),
    "band": hiding(lambda x: 4 < x[0] < 4.6, tail(4) - tail(4.6), NORMAL),
    "integer": hiding(lambda x: x[0] == 1, 1e-5, {"integers": [1, 100_000]}),
    "choice": hiding(lambda x: x[0] == "b", 2e-5 / (2 + 2e-5), _choice([1, 2e-5, 1])),
    "choice and tail": hiding(
        lambda x: x[0] == "b" and x[1] < -2.3, 1e-3 * tail(2.3), _choice([0.7, 1e-3, 0.299])
    ),
    "tied choice": hiding(lambda x: x[0] == "b", 1e-5, _choice([0.9, 1e-5, 0.09999]))._replace(
        correlations=(("0", "1", 0.8),)
    ),
    "two at once": hiding(lambda x: x[0] > 2.5 and x[1] < -3, tail(2.5) * tail(3), idle=7),
    "two of 40": hiding(lambda x: x[0] > 2.5 and x[1] < -3, tail(2.5) * tail(3), idle=39),
    "two tied": hiding(lambda x: x[0] > 2 and x[1] < -2, _both_tied(2, 0.5), idle=2)._replace(
        correlations=(("0", "1", 0.5),)
    ),
    "three at once": hiding(lambda x: min(x[:3]) > 2, tail(2) ** 3, idle=5),
    "sum of six": hiding(lambda x: sum(x[:6]) > 4.3 * sqrt(6), tail(4.3), idle=6),
    "sum of 20": hiding(lambda x: sum(x[:20]) > 4.3 * sqrt(20), tail(4.3), idle=20),
    "any of 30": hiding(lambda x: max(x[:30]) > 5, either(*[tail(5)] * 30), idle=30),
    "overlapping": Problem(
        [NORMAL] * 3,
        lambda x: -1.0 if x[0] > 4 and x[1] > 1.5 else SEEN - x[0],
        tail(SEEN) + (tail(4) - tail(SEEN)) * tail(1.5),
    ),
    "beside a sum": Problem(
        [NORMAL] * 10,
        lambda x: -1.0 if x[8] > 2.7 and x[9] > 2.7 else SEEN - sum(x[:8]) / sqrt(8),
        either(tail(SEEN), tail(2.7) ** 2),
    ),
    "flat": Problem([NORMAL] * 3, lambda x: -1.0 if x[0] > 4.5 else 1.0, tail(4.5)),
    "least, nothing hidden": least(lambda x: x[3] - sum(x[:3]) / sqrt(3), tail),
    "least, hidden": least(
        lambda x: -1.0 if x[1] < -3 - x[3] / 5 else x[3] - x[0],
        lambda value: either(tail(value), tail(3 + value / 5)),
    ),
    "least, two at once": least(
        lambda x: -1.0 if min(x[1], x[2]) > 2 + x[3] / 10 else x[3] - x[0],
        lambda value: either(tail(value), tail(2 + value / 10) ** 2),
    ),
    "least, cliff": least(
        lambda x: -1.0 if x[1] > 4 and x[3] < 12 else x[3] - x[0],
        lambda value: either(tail(value), tail(4) * (value < 12)),
    ),
}


class _QuietInputs(Inputs):
    def seeded_noise(self) -> list[str]:
        return []


class StandIn:
    """Takes the place of a study's campaign, with a formula for each run."""

    def __init__(self, problem: Problem, design: Design) -> None:
        self.design, self.inputs, self._problem = design, _QuietInputs(design), problem
        self.count = self.expected = 0

    def run(self, changes: Iterable[dict[str, Any]], count: int) -> Iterator[dict[str, Any]]:
        """Give a row for each run."""
        for each in changes:
            margin = self._problem.margin([value for key, value in each.items() if key != "seed"])
            outcome = "unfinished" if margin is None else "ok"
            yield {"run": self.count, "least_gap_m": margin, "outcome": outcome, "message": ""}
            self.count += 1


def searched(problem: Problem, seed: int, runs: int = 250) -> tuple[dict[str, Any], int]:
    """Return a search's answer to a problem, and the number of runs that it took."""
    search: dict[str, Any] = {"rare": "least_gap_m", "below": 0}
    if problem.least:
        search |= {"least": "value", "between": [0, HIGHEST], "probability": TARGET}
        search["tolerance"] = 0.01
    keys = {"scenario": UNUSED, "runs": runs, "seed": seed, "search": search}
    keys["sample"] = {str(number): spread for number, spread in enumerate(problem.inputs)}
    design = Design.model_validate(keys | {"correlations": problem.correlations})
    campaign: Any = StandIn(problem, design)
    assert design.search
    risk = Risk(campaign, design.search)
    answer = risk.least("value", 0, HIGHEST, TARGET) if problem.least else risk.probability()
    return answer.found or {}, campaign.count


if __name__ == "__main__":
    seeds, runs = (int(word) for word in [*sys.argv[1:3], *("20", "250")[len(sys.argv) - 1 :]])
    print("| Problem | Exact | Mean estimate | Interval holds it | High over low | Mean runs |")
    for name in sys.argv[3:] or PROBLEMS:
        problem = PROBLEMS[name]
        answers = [searched(problem, seed, runs) for seed in range(seeds)]
        found = [each for each, _ in answers if each["high"] is not None]
        held = sum(each["low"] <= problem.exact <= each["high"] for each in found)
        mean = sum(each.get("value", each["probability"]) for each in found) / len(found)
        width = sorted(each["high"] / (each["low"] or 1e-300) for each in found)[len(found) // 2]
        print(
            f"| {name} | {problem.exact:.3g} | {mean:.3g} | {held} of {seeds} | {width:.3g} |"
            f" {sum(count for _, count in answers) // seeds:,} |",
            flush=True,
        )
