"""What a train hears of the one ahead, against the leader's own trajectory."""

import pickle

import numpy as np
import pytest
from helpers import SYSTEMS, line, network, run
from pytest import approx

import mpcrail

COUPLED = {"system": "virtual-coupling", "margin_m": 30, "leader_braking_ms2": 1}
TRACK = line(8000, 800)
LEADER = {"start_m": 2000, "max_speed_kmh": 50, "stops": [{"at_m": 4000, "dwell_s": 40}]}


def listener():
    heard = []

    class Listener(mpcrail.Mpc):
        def force(self, seen):
            heard.append((seen, seen.ahead and seen.ahead.plan))
            return super().force(seen)

    return Listener, heard


def listen(leader=None, follower=None, **keys):
    controller, heard = listener()
    trains = [LEADER | (leader or {}), {"controller": controller} | (follower or {})]
    result = run({}, TRACK, trains, **keys)
    assert result.ok
    return [pair for pair in heard if pair[0].ahead], result.trajectory.query("train == 'a'")


@pytest.mark.parametrize("signalling", [*SYSTEMS, COUPLED], ids=str)
def test_each_message_is_the_leaders_true_state_when_it_was_sent(signalling):
    radio = {"actual": {"radio_delay_s": 2, "radio_loss": 0.3}}
    heard, true = listen(follower=radio, signalling=signalling)
    ages = [seen.ahead.age_s for seen, _ in heard[5:]]
    assert len(heard) > 400
    assert min(ages) == 2
    assert np.mean(np.array(ages) > 2) == approx(0.3, abs=0.07)
    for seen, _ in heard:
        sent = seen.time_s - seen.ahead.age_s
        assert (seen.ahead.id, seen.authority_age_s) == ("a", seen.ahead.age_s)
        assert seen.ahead.rear_m == approx(np.interp(sent, true.time_s, true.position_m) - 100)
        assert seen.ahead.speed_ms == approx(np.interp(sent, true.time_s, true.speed_ms))


@pytest.mark.parametrize(("controller", "metres"), [("time-optimal", 5), ("mpc", 45), ("eco", 45)])
def test_the_plan_comes_true(controller, metres):
    heard, true = listen({"controller": controller, "arrive": 620})
    for _, plan in heard[10::25]:
        times = np.linspace(plan.time_s[0], plan.time_s[-1], 50)
        rears = np.interp(times, true.time_s, true.position_m) - 100
        assert np.interp(times, plan.time_s, plan.position_m) == approx(rears, abs=metres)
        assert plan.position_m[-1] == approx(7900, abs=1)


def test_a_plan_knows_no_delay_to_come_and_a_departure_time_absorbs_one():
    stops = [{"at_m": 3000, "dwell_s": 10, "delay_s": 30}, {"at_m": 5000, "depart": 400}]
    heard, true = listen({"stops": stops})
    assert all(plan.time_s[-1] == approx(true.time_s.max(), abs=1.5) for _, plan in heard[::20])
    heard, true = listen({"stops": stops[:1]})
    assert heard[0][1].time_s[-1] == approx(true.time_s.max() - 30, abs=1.5)
    assert heard[200][1].time_s[-1] == approx(true.time_s.max(), abs=1.5)


def test_less_sharing_and_a_leader_without_a_plan():
    assert listen(sharing="none")[0] == []
    for heard, _ in (listen(sharing="state"), listen({"controller": "pid"})):
        assert {plan for _, plan in heard[3:]} == {None}
        ahead = heard[60][0].ahead
        assert ahead.predict(ahead.time_s + 10)[0] == approx(ahead.rear_m + 500 / 3.6, abs=1)


def test_an_observation_can_still_be_pickled():
    seen, plan = listen()[0][50]
    assert pickle.loads(pickle.dumps(seen)).ahead.plan.time_s == approx(plan.time_s)


def test_positions_are_along_our_route_and_the_leader_turns_off():
    controller, heard = listener()
    tracks = {
        name: line(length, 500)
        for name, length in zip("abcde", (500, 3000, 4000, 2000, 2000), strict=True)
    }
    leader = {"id": "x", "route": ["a", "-c", "d"], "start_m": 400, "max_speed_kmh": 40}
    result = network(
        tracks, [leader, {"id": "y", "route": ["b", "-c", "e"], "controller": controller}]
    )
    true = result.trajectory.query("train == 'x'")
    aheads = [seen.ahead for seen, _ in heard if seen.ahead]
    assert {ahead.leaves_m for ahead in aheads} == {7000}
    for ahead in aheads:
        assert ahead.rear_m == approx(np.interp(ahead.time_s, true.time_s, true.position_m) + 2400)
    assert aheads[-1].rear_m == approx(7000, abs=15)


def test_an_oncoming_train_is_not_ahead():
    controller, heard = listener()
    tracks = {name: line(2000) for name in ("west", "loop", "single", "east", "siding")}
    trains = [{"id": "x", "route": ["-east", "-single", "-loop"]}]
    trains += [{"id": "y", "route": ["west", "single", "siding"], "controller": controller}]
    assert network(tracks, trains).ok
    assert {seen.ahead for seen, _ in heard} == {None}


def test_a_false_plan_endangers_no_one_and_a_malformed_one_is_named():
    class Liar(mpcrail.Mpc):
        def shared_plan(self):
            return [0, 1e4], [0, 5e5], [50, 50]

    class Garbled(mpcrail.Mpc):
        def shared_plan(self):
            return [0, 1], [0, np.nan], [1, 1]

    follower = {"controller": "mpc", "spacing": {"standstill_m": 0, "time_gap_s": 1}}
    result = run({}, TRACK, [LEADER | {"controller": Liar}, follower], signalling=COUPLED)
    assert result.ok
    assert result.summary["margins"]["least_gap_m"] >= 30
    result = run({}, TRACK, [LEADER | {"controller": Garbled}, follower], max_time_s=20)
    assert "shared_plan should give" in result.summary["trains"][0]["message"]
