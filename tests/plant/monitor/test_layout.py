"""The monitor on joins and flat crossings, and between steps, against closed forms."""

import pytest
from helpers import SAFE, case, events, line, network
from pytest import approx

import mpcrail

NO_ATP = {"atp": {"system": "none"}}


def coasting(name, route, kmh, **keys):
    """Give a train that keeps its speed, whatever its signals show."""
    train = {"id": name, "route": route, "controller": lambda _: 0.0}
    return train | {"start_speed_kmh": kmh, "end_speed_kmh": 200} | keys


def test_a_collision_on_a_crossing():
    result = mpcrail.run(case("trackside/crossing-collision"), baseline=False)
    found = events(result, "collision").set_index("train")
    assert result.summary["safety"]["collisions"] == 1
    assert (found.time_s.x, found.position_m.x) == approx((112.07, 2005), abs=0.02)
    assert found.speed_ms.y == approx(20)


def test_trains_that_were_never_on_one_track_do_not_collide():
    assert mpcrail.run(case("trackside/false-collision-at-join")).summary["safety"] == SAFE


@pytest.mark.parametrize("step", [0.5, 1, 7, 20])
@pytest.mark.parametrize(("start", "collides"), [(9, False), (11, True), (209, True), (211, False)])
def test_a_crossing_is_judged_between_steps(step, start, collides):
    """Both are 100 m long at 20 m/s, and `x` is on the crossing from 1,500 to 1,600 m."""
    tracks = {"a": line(3000, 1000), "b": line(3000, 1000)}
    trains = [coasting("x", ["a"], 72, start_m=110), coasting("y", ["b"], 72, start_m=start)]
    result = network(tracks, trains, crossings=[{"a": 1500, "b": 1500}], step_s=step, **NO_ATP)
    assert result.summary["safety"]["collisions"] == collides
    if collides:
        assert events(result, "collision").time_s.iloc[0] == approx(
            (1500 - min(start, 110)) / 20, abs=1e-3
        )
        assert result.summary["margins"]["impact_speed_kmh"] == approx(72)


@pytest.mark.parametrize("step", [0.5, 3, 20])
@pytest.mark.parametrize(("start", "collides"), [(449, False), (451, True)])
def test_a_join_is_judged_between_steps(step, start, collides):
    """The rear of `x` clears the join after 55 s, and `y` comes at 10 m/s."""
    tracks = {"a": line(1000), "b": line(1000), "c": line(500)}
    trains = [coasting("x", ["a", "c"], 72), coasting("y", ["b", "c"], 36, start_m=start)]
    result = network(tracks, trains, step_s=step, **NO_ATP)
    assert result.summary["safety"]["collisions"] == collides
    assert result.summary["margins"]["impact_speed_kmh"] == approx(36 * collides)


@pytest.mark.parametrize("step", [0.5, 1, 7, 20])
def test_the_impact_is_that_at_the_contact(step):
    """Half the brakes from 400 m out leave a speed of 20 / sqrt(2) at the rear ahead."""
    stands = {"id": "x", "route": ["t"], "start_m": 3100, "end_m": 3100, "at_end": "stay"}
    weak = {"id": "y", "route": ["t"], "faults": [{"kind": "brake-loss", "at_s": 0, "share": 0.5}]}
    result = network(
        {"t": line(5000)}, [stands, weak], signalling={"system": "moving-block"}, step_s=step
    )
    assert result.summary["margins"]["impact_speed_kmh"] == approx(72 / 2**0.5, abs=0.01)
    assert events(result, "collision").set_index("train").position_m.y == approx(3000, abs=1e-3)


@pytest.mark.parametrize("pieces", [1, 2, 30])
def test_the_margins_do_not_depend_on_where_the_track_is_cut(pieces):
    tracks = {f"t{n}": line(6000 / pieces) for n in range(pieces)}
    trains = [coasting("x", list(tracks), 72, start_m=1100), coasting("y", list(tracks), 72)]
    margins = network(tracks, trains, signalling={"system": "moving-block"}).summary["margins"]
    assert (margins["least_gap_m"], margins["least_headway_s"]) == approx((1000, 55))
