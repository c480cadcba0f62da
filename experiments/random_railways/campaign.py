"""Does protection hold? From `experiments`: python -m random_railways.campaign [RUNS] [FIRST]."""

import logging
import sys
from collections import Counter
from collections.abc import Callable
from multiprocessing import Pool
from typing import NamedTuple

import mpcrail
from random_railways.checker import check, disagreements
from random_railways.connections import generate_connected
from random_railways.crossed import generate_crossed
from random_railways.generator import Keys


class Verdict(NamedTuple):
    seed: int
    faults: list[str]  # whatever must not happen
    counts: Counter[str]


def judge(seed: int, layer: Callable[[int], Keys] = generate_connected) -> Verdict:
    """Run the railway that a layer of the generator makes of a seed, and check the run."""
    scenario = mpcrail.Scenario(**layer(seed))
    result = mpcrail.Simulation(scenario).finish()
    scenario = result.scenario  # with the routes that were taken
    findings, safety = check(scenario, result.trajectory), dict(result.summary["safety"])
    faults, atp = disagreements(findings, safety), scenario.atp.system
    counts = Counter(
        [f"runs under {atp}", *(train["status"] for train in result.summary["trains"])]
    )
    if atp == "etcs":  # as specified, it lets a strong train with slow brakes exceed dV_ebi
        findings.certain.pop("overspeed", None)
        counts["runs with an overspeed under etcs"] += safety.pop("overspeeds") > 0
    faults += [f"{kind}: {where}" for kind, where in findings.certain.items()]
    faults += [f"the monitor counts {count} {key}" for key, count in safety.items() if count]
    return Verdict(seed, faults, counts)


def judge_crossed(seed: int) -> Verdict:
    """Judge a seed of the last layer. A crash is a fault of that seed, and the campaign goes on."""
    try:
        return judge(seed, generate_crossed)
    except Exception as error:
        return Verdict(seed, [f"it raises {error!r}"], Counter())


def main(runs: int = 20_000, first: int = 0) -> int:
    logging.disable(logging.WARNING)
    judge_crossed(first)  # compiles once, for all the workers
    counts, failed = Counter[str](), 0
    with Pool() as pool:
        for verdict in pool.imap_unordered(judge_crossed, range(first, first + runs), 10):
            counts += verdict.counts
            failed += bool(verdict.faults)
            if verdict.faults:
                print(f"seed {verdict.seed}: {'; '.join(verdict.faults)}", flush=True)
    for name, count in sorted(counts.items()):
        print(f"{name}: {count:,}")
    print(f"{failed:,} of {runs:,} runs failed")
    return int(failed > 0)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
