"""Protection holds on random railways, and the check of that can fail."""

import numpy as np
import pytest
from random_railways.campaign import judge, judge_unsafe, judge_whole
from random_railways.checker import check, disagreements
from random_railways.crossed import generate_crossed
from random_railways.generator import generate

import mpcrail


@pytest.mark.parametrize("first", range(0, 300, 20))
def test_protection_holds(first):
    verdicts = [judge(seed) for seed in range(first, first + 20)]
    assert {verdict.seed: verdict.faults for verdict in verdicts if verdict.faults} == {}


@pytest.mark.parametrize("first", [*range(0, 200, 20), 620])
def test_protection_holds_with_cars_conditions_and_real_equipment(first):
    verdicts = [judge(seed, generate_crossed) for seed in range(first, first + 20)]
    assert {verdict.seed: verdict.faults for verdict in verdicts if verdict.faults} == {}


@pytest.mark.parametrize(
    "seed",
    [
        pytest.param(1423, id="an old speed from a cycle in which the braking changed"),
        pytest.param(4940, id="an old speed where the adhesion changes"),
        pytest.param(1886, id="cars that stand on a climb are held"),
        pytest.param(3075, id="cars enter a neutral section within a cycle"),
        pytest.param(4230, id="the blended electric brake is released"),
        pytest.param(934, id="the cylinders after an emergency brake"),
        pytest.param(2879, id="a tail wind at the start"),
        pytest.param(872, id="formed within the margin"),
    ],
)
def test_protection_holds_in_rare_cases(seed):
    assert judge(seed, generate_crossed).faults == []


@pytest.mark.parametrize("first", range(200, 400, 20))
def test_protection_holds_and_nothing_locks_with_a_real_trackside(first):
    verdicts = [judge_whole(seed) for seed in range(first, first + 20)]
    assert {verdict.seed: verdict.faults for verdict in verdicts if verdict.faults} == {}


LOCKED = (82, 118, 426, 440, 555, 695, 1070, 1446, 2002, 2119, 3421, 3710, 3848, 5872, 7356, 11338)
LOCKED += (3537, 16962, 18046)
UNSAFE = (14, 573, 1364, 3509, 3813, 6128, 6795, 7423, 8893, 10323, 17764)


@pytest.mark.parametrize("seed", [*LOCKED, *UNSAFE])
def test_rare_railways_that_could_lock_or_be_unsafe_are_not(seed):
    assert judge_whole(seed).faults == []


def test_on_railways_that_are_unsafe_on_purpose_the_monitor_and_the_checker_agree():
    verdicts = [judge_unsafe(seed) for seed in range(80)]
    assert {verdict.seed: verdict.faults for verdict in verdicts if verdict.faults} == {}
    assert sum(verdict.counts["runs with collisions"] for verdict in verdicts) > 10


def test_without_atp_the_monitor_and_the_checker_agree():
    seen = set()
    for seed in range(60):
        scenario = mpcrail.Scenario(
            **generate(seed) | {"atp": {"system": "none"}, "max_time_s": 400}
        )
        result = mpcrail.Simulation(scenario).finish()
        findings = check(scenario, result.trajectory)
        assert (seed, disagreements(findings, result.summary["safety"])) == (seed, [])
        seen |= findings.certain.keys()
    assert seen >= {"collision", "overrun", "overspeed", "shared block", "margin"}


def weakest_braking_for_hardest(world):
    rating = world.trains["rating"]
    rating["hardest_braking"], world.signals.scheme.leader_braking = rating["weakest_braking"], 0.3


def position_error_ignored(world):
    world.onboards.units["disclosed"] = False


def brake_lag_ignored(world):
    world.onboards.units["guard"]["model"]["brake_lag"] = 0.0


def only_the_last_code_sent(world):
    rows = world.trains["authority"]["restrictions"]
    rows["last"] = np.minimum(rows["last"], rows["first"] + 1)


def granted_authority_forgotten(world):
    world.signals.reservations["granted"] = -np.inf


def blocks_freed_under_the_rear(world):
    world.trains["length"] = 0.0


@pytest.mark.parametrize(
    ("fault", "system", "incident"),
    [
        (weakest_braking_for_hardest, "virtual-coupling", "margin"),
        (position_error_ignored, None, "overrun"),
        (brake_lag_ignored, None, "overspeed"),
        (only_the_last_code_sent, "speed-codes", "overspeed"),
        (granted_authority_forgotten, "moving-block", "withdrawal"),
        (blocks_freed_under_the_rear, "fixed-block", "shared block"),
    ],
)
def test_the_checker_catches_a_deliberate_fault(fault, system, incident):
    def caught(seed):
        keys = generate(seed)
        if "system" in keys["atp"] or system not in (None, keys["signalling"]["system"]):
            return False
        simulation = mpcrail.Simulation(mpcrail.Scenario(**keys | {"max_time_s": 600}))
        while not simulation.done:
            fault(simulation._plant.world)
            simulation.step()
        return incident in check(simulation.scenario, simulation.result().trajectory).certain

    seed = next(seed for seed in range(2000) if caught(seed))
    assert judge(seed).faults == []


@pytest.mark.parametrize("seed", [1087, 1219, 1375])
def test_a_train_that_is_kept_off_the_line_of_a_failed_one_is_held(seed):
    counts = judge(seed).counts
    assert (counts["failed"], counts["held"], counts["deadlocked"]) == (1, 2, 0)
