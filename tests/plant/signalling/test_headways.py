"""The headway that each scheme reaches, against Taskin's formulas with his figure 2.9's values."""

import pytest
from helpers import column, first, line, network, run
from pytest import approx

STOCK = {"length_m": 140, "braking": {"deceleration_ms2": 1.0}}
SPEED, BRAKING, STEP = 25.0, 312.5, 0.05


def least_headway(signalling, block_m=None, speed=SPEED):
    """The least gap between two trains at full speed that does not slow the second."""
    track = line(7500, block_m) | {"speed_limits_kmh": [[0, SPEED * 3.6]]}
    train = {
        "route": ["t"],
        "start_speed_kmh": speed * 3.6,
        "end_speed_kmh": 90,
        "max_speed_kmh": speed * 3.6,
    }
    low, high = 5.0, 120.0
    while high - low > 0.02:
        gap = (low + high) / 2
        trains = [train | {"id": "a"}, train | {"id": "b", "depart": gap}]
        result = network({"t": track}, trains, STOCK, signalling=signalling, step_s=STEP)
        hindered = result.summary["trains"][1]["arrival_s"] > gap + 7500 / speed + 1e-6
        low, high = (gap, high) if hindered else (low, gap)
    return high


@pytest.mark.parametrize(
    ("aspects", "sighting", "seconds"),
    [(3, 100, 40.6), (4, 100, 34.35), (5, 100, 32.267), (6, 50, 29.225), (6, 100, 31.225 - 3.125)],
)
def test_multi_aspect_signals(aspects, sighting, seconds):
    """A sighting distance longer than a block leaves time to see the next signal: a block less."""
    signalling = {
        "system": "lineside",
        "aspects": aspects,
        "sighting_m": sighting,
        "overlap_m": 150,
    }
    assert least_headway(signalling, BRAKING / (aspects - 2)) == approx(seconds, abs=0.15)


def test_two_aspects():
    signalling = {"system": "lineside", "aspects": 2, "sighting_m": 100, "overlap_m": 150}
    assert least_headway(signalling, 750) == approx(
        (140 + 150 + 750 + BRAKING + 100) / SPEED, abs=0.15
    )


def test_continuous_fixed_block():
    assert least_headway({"overlap_m": 150}, 500) == approx(
        (140 + 150 + 500 + BRAKING) / SPEED, abs=0.15
    )


def test_speed_codes_with_a_forbidden_block():
    block = BRAKING / 3
    codes = [3.6 * (2 * block * n) ** 0.5 for n in (1, 2)]
    signalling = {"system": "speed-codes", "codes_kmh": codes, "overlap_m": block}
    assert least_headway(signalling, block) == approx((140 + 5 * block) / SPEED, abs=0.15)


@pytest.mark.parametrize("speed", [25.0, 15.0])
@pytest.mark.parametrize("separation", ["pure", "time", "space"])
def test_moving_blocks(separation, speed):
    distance = {"pure": speed**2 / 2, "time": BRAKING * speed / SPEED, "space": BRAKING}[separation]
    signalling = {"system": "moving-block", "separation": separation}
    assert least_headway(signalling, speed=speed) == approx((140 + distance) / speed, abs=0.15)


@pytest.mark.parametrize("controller", ["time-optimal", "mpc", "full-throttle"])
def test_speed_codes_are_kept(controller):
    trains = [{"start_m": 5500, "end_m": 5500, "at_end": "stay"}, {"controller": controller}]
    result = run(
        track=line(10_000, 1000),
        trains=trains,
        signalling={"system": "speed-codes", "codes_kmh": [30, 50]},
    )
    heads, speeds = column(result, "position_m").b, column(result, "speed_ms").b * 3.6
    assert speeds[heads < 2500].max() == approx(72, abs=0.31)
    assert speeds[(heads >= 3000) & (heads < 4000)].max() == approx(50, abs=0.31)
    assert speeds[heads >= 4000].max() == approx(30, abs=0.31)
    assert heads.iloc[-1] == approx(5000, abs=0.03)


def test_short_blocks_are_warned_of_and_slow_the_train(caplog):
    signalling = {"system": "lineside", "aspects": 3, "sighting_m": 0}
    assert first(run(track=line(10_000, 400), signalling=signalling))["running_time_s"] == approx(
        530
    )
    assert not caplog.text
    assert first(run(track=line(10_000, 200), signalling=signalling))["running_time_s"] > 560
    assert "it has 200 m to stop and needs 400 m" in caplog.text
