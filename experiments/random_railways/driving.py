"""`mpc` on random railways. From `experiments`: python -m random_railways.driving [RUNS].

Two things are changed, since no controller could cope with them. Faults that take the controller
away are left out. A release speed of 0, with which ETCS trips every stop, is raised to 5 km/h.
"""

import logging
import sys
from multiprocessing import Pool
from typing import NamedTuple

import mpcrail
from random_railways.generator import generate

LAPSES = ("controller-error", "missed-deadline")


class Verdict(NamedTuple):
    seed: int
    finished: bool  # each train made its stops, and arrived unless a fault stopped it or another
    tripped: bool


def judge(seed: int) -> Verdict:
    keys = generate(seed)
    for train in keys["trains"]:
        train["faults"] = [fault for fault in train["faults"] if fault["kind"] not in LAPSES]
    if keys["atp"].get("release_speed_kmh") == 0:
        keys["atp"]["release_speed_kmh"] = 5
    result = mpcrail.Simulation(
        mpcrail.Scenario(**keys), controller="mpc", trajectory=False
    ).finish()
    return Verdict(
        seed, result.finished, any(t["atp_interventions"] for t in result.summary["trains"])
    )


def main(runs: int = 5000) -> None:
    logging.disable(logging.WARNING)
    judge(0)  # compiles once, for all the workers
    with Pool() as pool:
        verdicts = pool.map(judge, range(runs), 10)
    print("unfinished:", [verdict.seed for verdict in verdicts if not verdict.finished])
    print(f"tripped: {sum(verdict.tripped for verdict in verdicts)} of {runs:,}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
