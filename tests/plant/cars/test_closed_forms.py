"""Cars and couplers against closed forms, the energy balance and the international benchmark."""

import ltd_benchmark
import numpy as np
import pytest
from consists import FREE, GEAR, SPRING, pulled, stock
from helpers import G, data, first, run
from pytest import approx

import mpcrail


@pytest.mark.parametrize("coupler", [SPRING, SPRING | {"slack_m": 0.05}, GEAR])
def test_under_a_steady_pull_a_joint_carries_the_share_of_the_mass_behind_it(coupler):
    forces = pulled(stock([80, 20, 60, 40], coupler=coupler)).coupler_forces_kn("a")
    assert forces.loc[40:].mean().tolist() == approx([30, 25, 10], rel=0.01)


def test_the_time_optimal_driver_loads_the_joints_alike_and_runs_as_a_rigid_train():
    cars, rigid = run(stock([40, 10, 30, 20])), run({"length_m": 80})
    assert cars.coupler_forces_kn("a").loc[15:19].mean().tolist() == approx([60, 50, 20], rel=0.01)
    assert first(cars)["running_time_s"] == approx(first(rigid)["running_time_s"])


def test_force_in_proportion_to_mass_leaves_every_joint_at_zero():
    result = run(stock([80, 20, 60, 40], range(4)), controller="mpc")
    assert result.ok
    assert (first(result)["max_tension_kn"], first(result)["max_compression_kn"]) == approx(
        (0, 0), abs=1e-3
    )


@pytest.mark.parametrize(
    ("masses", "hertz"),
    [
        ([50] * 5, np.sqrt(10_488 / 50) * np.sin(np.arange(1, 5) * np.pi / 10) / np.pi),
        ([42.8, 48, 46.5, 42], [1.8998, 3.4475, 4.4197]),  # half a CRH2
    ],
)
def test_the_cars_ring_at_their_modes(masses, hertz):
    undamped = stock(masses, coupler={"stiffness_kn_per_m": 10_488})
    result = pulled(undamped, train={"start_speed_kmh": 36}, step_s=0.04, max_time_s=80)
    swing = result.coupler_forces_kn("a")[1].to_numpy()
    power = abs(np.fft.rfft((swing - swing.mean()) * np.hanning(len(swing)), 1 << 18))
    peaks = (power[1:-1] > np.maximum(power[2:], power[:-2])) & (power[1:-1] > 0.05 * power.max())
    assert np.fft.rfftfreq(1 << 18, 0.04)[1:-1][peaks] == approx(hertz, rel=2e-3)


@pytest.mark.parametrize("coupler", [SPRING | {"slack_m": 0.05}, GEAR])
def test_the_centre_of_mass_follows_the_rigid_train(coupler):
    drag = {"resistance": {"a_n": 2000, "b_ns_per_m": 50, "c_ns2_per_m2": 8}}
    track = FREE | {"gradients_permil": [[0, 0], [300, 20], [600, -10]]}
    cars, rigid = (
        pulled(s | drag, track=track, train={"start_m": 100})
        for s in (stock([25] * 4, coupler=coupler), {"length_m": 80})
    )
    assert cars.trajectory.speed_ms.to_numpy() == approx(
        rigid.trajectory.speed_ms.to_numpy(), abs=0.02
    )


def test_energy_balances():
    """Work is speed, height, drag and spring; each car's height is from its own place."""
    masses, force = np.array([80, 20, 60, 40]), 100e3
    cars = stock(masses.tolist(), resistance={"a_n": 3000}, rotating_mass_factor=1.1)
    track = FREE | {"gradients_permil": [[0, 0], [400, 25]]}
    result = pulled(cars, force, track, {"start_m": 100}, max_time_s=38)
    head, speed = result.trajectory[["position_m", "speed_ms"]].iloc[-1]
    joints = result.coupler_forces_kn("a").iloc[-1].to_numpy()
    places = head - 10 - np.r_[0, np.cumsum(20 + joints / 10_488)]
    assert places[-1] < 400 < places[0]
    height = 1e3 * masses @ (G * 0.025 * np.maximum(places - 400, 0))
    joules = (
        1.1 * 200e3 * speed**2 / 2
        + height
        + 3000 * (head - 100)
        + 1e3 * (joints**2).sum() / 2 / 10_488
    )
    assert 3.6e6 * first(result)["energy_kwh"] == approx(joules, rel=1e-3)


def test_a_gear_takes_energy_from_a_swing_and_a_spring_does_not():
    def swing(coupler):
        forces = pulled(
            stock([50, 50], coupler=coupler), train={"start_speed_kmh": 36}, step_s=0.05
        ).coupler_forces_kn("a")[1]
        return np.ptp(forces.loc[50:])

    assert swing({"stiffness_kn_per_m": 10_000}) == approx(50, rel=0.02)
    assert swing(GEAR | {"slack_m": 0}) < 25 * 1.3


@pytest.mark.parametrize("number", [1, 3])
def test_the_benchmark_and_half_its_step(number):
    whole, half = (
        ltd_benchmark.figures(
            mpcrail.run(
                ltd_benchmark.scenario(data("ltd-benchmark"), number, step_s=step), baseline=False
            )
        )
        for step in (0.009, 0.0045)
    )
    nearest = np.clip(whole, *np.transpose(ltd_benchmark.PUBLISHED[number]))
    assert sum(nearest == whole) >= 5
    assert whole == approx(nearest, rel=0.05)
    assert half == approx(whole, rel=0.02)


def test_a_remote_locomotive_follows_late():
    cars = stock([50, 50], (0, 1))
    cars["cars"][1]["delay_s"] = 5
    forces = pulled(
        cars, lambda seen: 50e3 * (seen.time_s >= 10), train={"start_speed_kmh": 36}
    ).coupler_forces_kn("a")[1]
    assert (forces[9.0], forces[14.5], forces[20.0]) == approx((0, 12.5, 0), abs=0.1)


def test_an_air_brake_travels_down_the_train_and_its_release_more_slowly():
    cars = stock(
        [50, 50], air_brake={"application_ms": 100, "release_ms": 50, "fill_s": 0, "empty_s": 0}
    )
    for car in cars["cars"]:
        car["length_m"] = 400
    result = pulled(
        cars, lambda seen: -40e3 * (10 <= seen.time_s < 20), train={"start_speed_kmh": 72}
    )
    force = result.trajectory.set_index("time_s").force_n / 1e3
    assert force.loc[9:29].tolist() == approx([0] + [-20] * 4 + [-40] * 6 + [-20] * 8 + [0] * 2)
    assert result.coupler_forces_kn("a")[1][[13.5, 19.5, 27.0]].tolist() == approx(
        [-10, 0, 10], abs=0.1
    )
