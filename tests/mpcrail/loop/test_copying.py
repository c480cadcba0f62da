"""A copy or a pickle that is made in mid-run goes on as the original does, and leaves it alone."""

import copy
import gc
import pickle
import subprocess
import sys

import gymnasium
import numpy as np
import pytest
from helpers import changed, scenario

import mpcrail


def through_read_only_memory(value):
    """Do as joblib and Dask do, which hand large arrays over beside the pickle."""
    buffers = []
    pickled = pickle.dumps(value, 5, buffer_callback=buffers.append)
    return pickle.loads(pickled, buffers=[bytes(buffer) for buffer in buffers])


WAYS = {
    "copy": copy.copy,
    "deepcopy": copy.deepcopy,
    "pickle": lambda value: pickle.loads(pickle.dumps(value)),
    "pickle-5": through_read_only_memory,
}
ways = pytest.mark.parametrize("duplicate", WAYS.values(), ids=WAYS)
ID = "mpcrail.gym:mpcrail/Train-v0"
LATE = {"brake_delay_s": 0.5, "brake_lag_s": 1, "speed_noise_kmh": 0.3}


def outcome(simulation):
    result = simulation.finish()
    summary = {key: value for key, value in result.summary.items() if key != "timing"}
    return summary, result.trajectory.to_csv(), result.events.to_csv(), result.log.to_csv()


def under_way(source, steps=40, **keys):
    simulation = mpcrail.Simulation(source, **keys)
    for _ in range(steps):
        simulation.step()
    return simulation


@ways
@pytest.mark.parametrize(
    "name", ["platoon", "suite-following", "suite-etcs", "eight-cars", "single-line", "heavy-haul"]
)
def test_a_simulation(name, duplicate):
    expected = outcome(mpcrail.Simulation(name))
    original = under_way(name)
    twin = duplicate(original)
    assert outcome(twin) == expected
    assert original.time_s < twin.time_s
    assert outcome(original) == expected


@ways
@pytest.mark.parametrize(
    "controller",
    [
        "eco",
        "pid",
        "random",
        "mpc-paper",
        "feed-forward",
        {"name": "mpc", "log": True},
        "mpc-casadi",
    ],
    ids=str,
)
def test_a_simulation_whose_original_is_gone(controller, duplicate):
    train = {"actual": LATE, "controller": controller, "arrive": 70}
    case = scenario(track={"length_m": 400}, trains=[train], max_time_s=80)
    twin = duplicate(under_way(case, 10))
    gc.collect()
    assert outcome(twin) == outcome(mpcrail.Simulation(case))


@ways
@pytest.mark.parametrize("kind", [mpcrail.Mpc, mpcrail.Eco])
def test_a_controller(kind, duplicate):
    case = changed(scenario(track={"length_m": 900}), {"actual": LATE, "arrive": 110})
    simulation, controller = mpcrail.Simulation(case, controller="mpc"), kind()
    controller.start(simulation.briefing("a"))
    twin = None
    while not simulation.done:
        seen = simulation.observations["a"]
        if seen.time_s == 30:
            twin = duplicate(controller)
        force = controller.force(seen)
        assert twin is None or twin.force(seen) == force
        simulation.step({"a": force})
    assert twin and simulation.result().ok


@ways
def test_a_streaming_simulation_refuses(duplicate, tmp_path):
    with pytest.raises(mpcrail.InputError, match=r"trajectory: .*rows\.csv cannot be copied"):
        duplicate(under_way("zhou-1", trajectory=tmp_path / "rows.csv"))


@ways
@pytest.mark.parametrize("name", ["zhou-1", "suite-lagging"])
def test_a_vector_environment(name, duplicate):
    original, full = gymnasium.make_vec(ID, 3, scenario=name), np.ones((3, 1))
    first = original.reset(seed=1)[0]
    for seed in (2, 1):  # from now on it reuses what it has built
        original.reset(seed=seed)
    for _ in range(20):
        original.step(full)
    twin, other = duplicate(original), duplicate(original)
    assert (other.reset(seed=1)[0] == first).all()
    for _ in range(400):  # past the end of an episode
        np.testing.assert_equal(twin.step(full)[:4], original.step(full)[:4])


def test_an_environment_in_another_process(tmp_path):
    original, full = gymnasium.make_vec(ID, 2, scenario="zhou-1"), np.ones((2, 1))
    original.reset(seed=1)
    for _ in range(20):
        original.step(full)
    (tmp_path / "saved").write_bytes(pickle.dumps(original))
    program = (
        "import pickle, sys; twin = pickle.load(open(sys.argv[1], 'rb'));"
        "print(twin.step([1.0, 1.0])[0][0, 0], twin.reset(seed=1)[0][0, 0])"
    )
    said = subprocess.check_output([sys.executable, "-c", program, tmp_path / "saved"], text=True)
    assert [float(word) for word in said.split()] == [original.step(full)[0][0, 0], 0.0]


@ways
def test_a_single_environment(duplicate):
    original = mpcrail.environment("suite-lagging").unwrapped
    original.reset(seed=3)
    for _ in range(10):
        original.step([1.0])
    twin = duplicate(original)
    for _ in range(20):
        np.testing.assert_equal(twin.step([0.5]), original.step([0.5]))
