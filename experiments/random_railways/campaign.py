"""Does protection hold? From `experiments`: python -m random_railways.campaign [RUNS FIRST UNSAFE].

With 1 for UNSAFE, the railways break the promise, and the checker must agree with the monitor.
"""

import logging
import sys
from collections import Counter
from collections.abc import Callable
from multiprocessing import Pool
from typing import NamedTuple

import mpcrail
from random_railways.checker import check, disagreements
from random_railways.connections import generate_connected
from random_railways.generator import Keys
from random_railways.trackside import generate_trackside, generate_unsafe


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
    locked = [t["message"] for t in result.summary["trains"] if t["status"] == "deadlocked"][:1]
    if "train-split" in set(result.events.event):  # what is left behind can bar the only way out
        counts["runs that lock after a split"] += len(locked)
    else:
        faults += locked
    return Verdict(seed, faults, counts)


def judge_unsafe(seed: int) -> Verdict:
    """Run a railway that is unsafe on purpose. Only a disagreement with the monitor is a fault."""
    result = mpcrail.Simulation(mpcrail.Scenario(**generate_unsafe(seed))).finish()
    findings, safety = check(result.scenario, result.trajectory), result.summary["safety"]
    counts = Counter(f"runs with {key}" for key, count in safety.items() if count)
    return Verdict(seed, disagreements(findings, safety), counts)


def judge_whole(seed: int) -> Verdict:
    """Judge a seed of the last layer. A crash is a fault of that seed, and the campaign goes on."""
    try:
        return judge(seed, generate_trackside)
    except Exception as error:
        return Verdict(seed, [f"it raises {error!r}"], Counter())


def main(runs: int = 20_000, first: int = 0, unsafe: int = 0) -> int:
    logging.disable(logging.WARNING)
    task = judge_unsafe if unsafe else judge_whole
    task(first)  # compiles once, for all the workers
    counts, failed = Counter[str](), 0
    with Pool() as pool:
        for verdict in pool.imap_unordered(task, range(first, first + runs), 10):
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
