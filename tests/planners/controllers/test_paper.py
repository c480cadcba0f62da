"""`mpc-paper` behaves as the published rules do, their flaws included."""

from helpers import changed, first, scenario
from pytest import approx

import mpcrail


def test_each_branch_of_the_speed_rule():
    paper = mpcrail.MpcPaper()
    paper.start(mpcrail.Simulation(scenario()).briefing("a"))  # a = 1, b = 0.5, limit 20 m/s
    for speed, distance, expected in [
        (21, 5000, 20.5),  # above the limit
        (20, 5000, 20),  # at it
        (19.5, 5000, 20.5),  # the acceleration is not capped by it
        (10, 110.4, 10.4),  # d_t - d_r caps it
        (10, 109.8, 9.8),  # d_r - d_t softens the braking
        (10, 100, 9.5),
        (1, 0.3, 0.3),  # d_m
    ]:
        assert paper.next_speed(0, speed, distance, 0) == approx(expected, abs=1e-3)


def test_it_overshoots_the_lines_limit():
    case = mpcrail.example("zhou-1")
    slower = {"speed_limits_kmh": [[0, 160]]}
    tracks = {name: track.model_dump() | slower for name, track in case.tracks.items()}
    limited = changed(case, tracks=tracks, atp={"system": "none"})
    result = mpcrail.run(limited, controller="mpc-paper", baseline=False)
    assert 161 < first(result)["max_speed_kmh"] < 162
    assert first(result)["status"] == "arrived"


def test_it_holds_the_trains_top_speed_with_a_steady_force():
    limited = changed(mpcrail.example("zhou-1"), {"max_speed_kmh": 160}, atp={"system": "none"})
    cruise = mpcrail.run(limited, controller="mpc-paper", baseline=False).trajectory[120:200]
    assert cruise.speed_ms.to_numpy() * 3.6 == approx(160, abs=0.05)
    assert cruise.force_n.min() > 0.9 * cruise.force_n.max()


def test_the_first_optimisation_converges_within_fifty_cycles():
    paper, simulation = mpcrail.MpcPaper(), mpcrail.Simulation(mpcrail.example("zhou-1"))
    paper.start(simulation.briefing("train"))
    assert paper.force(simulation.observations["train"]) == approx(300e3, rel=1e-4)
    assert paper.costs[0] > 1e3
    assert min(paper.costs[:50]) < 1e-6
