"""Headways against closed forms and the simulator; layouts against exhaustive search."""

from itertools import combinations, pairwise

import numpy as np
import pytest
from helpers import SIMPLE, changed, events, first, line, run, scenario
from pytest import approx

import mpcrail

TASKIN = {"length_m": 140, "braking": {"deceleration_ms2": 1.0}}
FLYING = {"start_speed_kmh": 90, "end_speed_kmh": 90}
LINESIDE = {"system": "lineside", "overlap_m": 150, "sighting_m": 100}


def seconds(case):
    return {
        (p["leader"], p["follower"]): p["headway_s"] for p in mpcrail.headway(case).summary["pairs"]
    }


@pytest.mark.parametrize(
    ("signalling", "block", "scheme", "expected"),
    [
        (LINESIDE | {"aspects": 3}, 312.5, 3, 40.6),
        (LINESIDE | {"aspects": 4}, 156.25, 4, 34.35),
        ({"system": "moving-block"}, None, "pure", 18.1),
    ],
)
def test_taskins_closed_forms(signalling, block, scheme, expected):
    track = line(7500, block) | {"speed_limits_kmh": [[0, 90]]}
    found = mpcrail.headway(scenario(TASKIN, track, [FLYING], signalling=signalling)).summary
    assert found["pairs"][0]["headway_s"] == approx(expected, abs=1e-3)
    assert found["trains_per_hour"] == approx(3600 / expected, rel=1e-4)
    keys = {"length_m": 140, "braking_ms2": 1, "overlap_m": 150, "sighting_m": 100}
    assert mpcrail.steady_headway_s(scheme, 90, **keys) == approx(expected)


def test_a_limit_with_times_is_left_out_with_a_warning(caplog):
    limit = {"track": "t", "speed_kmh": 30, "from_m": 3000, "to_m": 4000}
    plain, timed, lasting = (
        seconds(scenario(track=line(10_000, 1000), temporary_limits=limits))["a", "a"]
        for limits in ([], [limit | {"from_s": 0, "to_s": 900}], [limit])
    )
    assert plain == timed < lasting
    assert caplog.text.count("leave out temporary_limits") == 1


def test_under_etcs_a_stop_at_a_signal_needs_no_block_beyond_it():
    at_signal, short = (
        seconds(
            scenario(
                track=line(10_000) | {"signals_m": [1000, 2000, 3000, 4000, 8000]},
                trains=[{}, {"stops": [{"at_m": place, "dwell_s": 300}]}],
                atp={"system": "etcs"},
            )
        )["a", "b"]
        for place in (4000, 3999)
    )
    assert at_signal == approx(short, abs=0.1)


def test_a_follower_that_enters_at_speed_is_let_in_at_its_headway():
    stock = {"braking": {"friction_kn": 50}}
    track = {"gradients_permil": [[0, 0], [8000, -35], [8300, 0]]}
    keys = {"signalling": {"system": "moving-block"}}
    flying = {"start_speed_kmh": 72}
    gap = seconds(scenario(stock, track, [flying], **keys))["a", "a"]
    result = run(stock, track, [flying, flying | {"depart": gap + 1}], **keys)
    assert result.trains.departure_s["b"] == approx(gap + 1)


def test_release_time_brake_application_and_the_critical_block():
    stock = TASKIN | {"braking": {"deceleration_ms2": 1.0, "application_s": 4}}
    track = {
        "speed_limits_kmh": [[0, 90]],
        "signals_m": [1000, 2000, 4000, 5000, 6000, 7000, 8000, 9000],
    }
    (pair,) = mpcrail.headway(
        scenario(stock, track, [FLYING], signalling={"release_s": 5})
    ).summary["pairs"]
    assert pair["headway_s"] == approx((140 + 2000 + 312.5) / 25 + 4 / 2 + 5, abs=0.01)
    assert (pair["critical_from_m"], pair["critical_to_m"]) == (2000, 4000)


def test_the_application_time_lengthens_the_curve_to_a_stop():
    result = run({"braking": {"deceleration_ms2": 0.5, "application_s": 10}})
    assert events(result, "leave").position_m.item() == approx(10_000 - 400 - 20 * 5, abs=6)


@pytest.mark.parametrize(
    ("keys", "train"),
    [
        ({"atp": {"system": "etcs"}}, {}),
        ({"signalling": {"system": "virtual-coupling", "leader_braking_ms2": 1}}, {}),
        (
            {"signalling": {"system": "virtual-coupling", "leader_braking_ms2": 1}},
            {"start_speed_kmh": 72, "end_speed_kmh": 72},
        ),
    ],
)
def test_a_follower_at_the_headway_runs_as_if_alone(keys, train):
    stock, track = {"braking": {"deceleration_ms2": 0.5, "emergency_ms2": 0.9}}, line(8000, 2000)
    (gap,) = seconds(scenario(stock, track, [train], **keys)).values()
    for offset, free in ((2, True), (-3, False)):
        depart = float(np.ceil(gap)) + offset
        leader, follower = run(
            stock, track, [train, train | {"depart": depart}], **keys
        ).trains.arrival_s
        assert (follower - leader == approx(depart, abs=0.01)) == free


def test_speed_signalling_brakes_from_the_signal():
    track = line(10_000, 1000) | {"switches": [{"at_m": 3100, "speed_kmh": 36}]}
    train = {"stops": [{"at_m": 7900, "red_signal": True}]}
    for option, places in ((False, [2800, 7500]), (True, [2000, 7000])):
        result = run(
            track=track,
            trains=[train],
            signalling={"system": "lineside", "speed_signalling": option},
        )
        leaves = events(result, "leave").query("speed_ms > 19").position_m
        assert list(leaves[:2]) == approx(places, abs=1e-3)


SYSTEMS = [
    {"overlap_m": 80, "release_s": 4},
    LINESIDE | {"aspects": 2},
    LINESIDE | {"aspects": 3},
    LINESIDE | {"aspects": 4, "release_s": 2},
    {"system": "speed-codes", "codes_kmh": [30, 50]},
    {"system": "moving-block", "margin_m": 60},
    {"system": "moving-block", "separation": "time"},
    LINESIDE | {"speed_signalling": True},
]


def random_line(seed):
    rng = np.random.default_rng(seed)

    def track(length):
        signals = np.cumsum(rng.uniform(700, 1300, 9))
        limits = [[0, rng.choice([60, 80])], [length / 2, rng.choice([50, 80])]]
        return {
            "length_m": length,
            "speed_limits_kmh": limits,
            "gradients_permil": [[0, rng.uniform(-8, 8)]],
            "signals_m": signals[signals < length - 700].tolist(),
        }

    other = SIMPLE | {
        "length_m": 400,
        "traction": {"max_force_kn": 50, "max_power_kw": 500},
        "braking": {"friction_kn": 55},
    }
    trains = [
        {
            "id": name,
            "stock": str(rng.choice(["s", "o"])),
            "route": ["t", str(rng.choice(["u", "v"]))],
            "stops": [{"at_m": rng.uniform(1000, 5000), "dwell_s": 40}] * rng.integers(2),
        }
        for name in "ab"
    ]
    tracks = {"t": track(6000), "u": track(3000), "v": track(2500)}
    return mpcrail.Scenario(
        stock={"s": SIMPLE, "o": other},
        tracks=tracks,
        trains=trains,
        signalling=SYSTEMS[seed % len(SYSTEMS)],
    )


@pytest.mark.parametrize("seed", range(48))
def test_the_simulator_agrees(seed):
    case = random_line(seed)
    a, b = case.model_dump()["trains"]

    def arrival(*trains):
        return mpcrail.run(
            changed(case, trains=list(trains)), controller="time-optimal"
        ).trains.arrival_s["b"]

    gap, alone = seconds(case)["a", "b"], arrival(b)
    assert arrival(a, b | {"depart": gap + 1}) == approx(alone + gap + 1, abs=0.01)
    if case.signalling.separation == "pure":  # under the others the headway is only sufficient
        assert arrival(a, b | {"depart": gap - 3}) > alone + gap - 3 + 0.01


def small_case(seed):
    rng = np.random.default_rng(seed)
    signalling = [
        {},
        LINESIDE | {"aspects": 4},
        LINESIDE | {"aspects": 4, "speed_signalling": True},
    ][seed % 3]
    track = {
        "length_m": 3000,
        "speed_limits_kmh": [[0, 90], [rng.uniform(500, 2500), rng.choice([60, 100])]],
    }
    track["switches"] = [{"at_m": rng.uniform(2000, 2900), "speed_kmh": 50}] * (seed % 2)
    stop = {"at_m": rng.uniform(900, 1900), "red_signal": True}
    start = rng.uniform(300, 2200)
    design = {
        "max_block_m": 1200,
        "forbidden_m": [[start, start + 250]],
        "required_m": [[start + 260, start + 700]] * int(rng.integers(2)),
        "weights": [{"leader": "b", "follower": "a", "weight": 2}],
    }
    return scenario(
        track=track,
        trains=[FLYING | {"end_speed_kmh": 40}, {"stops": [stop]}],
        signalling=signalling,
        signal_design=design,
    )


def keeps_the_rules(case, signals):
    """Written apart from the search, for level track and 0.5 m/s2."""
    rules, track, edges = case.signal_design, case.tracks["t"], [0, *signals, 3000]

    def limit(at):
        ends = [row[0] for row in track.speed_limits_kmh[1:]] + [1e9]
        return (
            min(
                kmh
                for (start, kmh), end in zip(track.speed_limits_kmh, ends, strict=True)
                if start <= at < end + 100
            )
            / 3.6
        )

    kept = all(
        rules.min_block_m - 1e-6 <= b - a <= rules.max_block_m + 1e-6 for a, b in pairwise(edges)
    )
    kept &= not any(a <= at <= b for a, b in rules.forbidden_m for at in signals)
    kept &= all(any(a <= at <= b for at in edges) for a, b in rules.required_m)
    kept &= all(c - a >= limit(a) ** 2 - 1e-6 for a, c in zip(edges, edges[2:], strict=False))
    for switch in track.switches:
        row, speed = np.searchsorted(edges, switch.at_m, "right") - 1, switch.speed_kmh / 3.6
        kept &= edges[row] - edges[row - 1] >= limit(edges[row - 1]) ** 2 - speed**2 - 1e-6
        kept &= edges[row + 1] - edges[row] >= speed**2
    return kept


@pytest.mark.parametrize("seed", range(6))
def test_no_layout_on_a_grid_beats_the_gap_or_the_bound(seed):
    case = small_case(seed)
    found = mpcrail.signals(case, time_limit_s=5).summary

    def cost(signals):
        gaps = seconds(
            changed(
                case, tracks={"t": case.tracks["t"].model_dump() | {"signals_m": list(signals)}}
            )
        )
        return gaps["a", "b"] + 2 * gaps["b", "a"]

    layouts = [
        s
        for n in range(2, 7)
        for s in combinations(range(400, 2601, 200), n)
        if keeps_the_rules(case, s)
    ]
    least = min(map(cost, layouts))
    assert keeps_the_rules(case, found["signals_m"])
    assert cost(found["signals_m"]) == approx(found["headway_s"])
    assert found["lower_bound_s"] <= min(least, found["headway_s"])
    assert found["headway_s"] - least <= found["gap_percent"] / 100 * found["headway_s"] + 1e-9


def test_it_prefers_fewer_signals_and_writes_a_scenario_that_runs(tmp_path):
    """The forbidden stretch forces one block of 1,600 m, so no other needs to be shorter."""
    design = {"forbidden_m": [[3200.02, 4799.98]]}
    layout = mpcrail.signals(
        scenario(
            track={"length_m": 8000},
            trains=[{"start_speed_kmh": 72, "end_speed_kmh": 72}],
            signal_design=design,
        )
    )
    assert layout.summary["signals_m"] == approx([1600, 3200, 4800, 6400], abs=450)
    assert layout.summary["headway_s"] == approx((1600 + 100 + 400) / 20, abs=0.01)
    layout.save(tmp_path)
    assert first(mpcrail.run(tmp_path / "scenario.yaml"))["running_time_s"] == approx(
        layout.summary["trains"][0]["running_time_s"]
    )


def test_the_time_limit_gives_the_best_so_far():
    found = mpcrail.signals("mixed-line", gap_percent=0, time_limit_s=0).summary
    assert 0 < found["lower_bound_s"] < found["headway_s"] < sum(seconds("mixed-line").values())


@pytest.mark.parametrize(
    ("design", "message"),
    [
        (
            {"forbidden_m": [[3000, 5000]]},
            r"to 4\d\d\d(\.\d+)? m of 't': max_block_m, forbidden_m conflict",
        ),
        ({"required_m": [[3000, 3010], [3200, 3210]]}, "min_block_m, required_m conflict"),
        (
            {"required_m": [[3000, 3010]], "forbidden_m": [[2900, 3100]]},
            ": forbidden_m, required_m conflict",
        ),
        ({"min_block_m": 100, "max_block_m": 150}, "max_block_m, two_block_braking conflict"),
        ({"required_m": [[12_000, 12_100]]}, "required_m: 12000 m is off the track"),
    ],
)
def test_rules_that_cannot_be_met_are_named(design, message):
    with pytest.raises(mpcrail.InputError, match=message):
        mpcrail.signals(scenario(signal_design=design))
