"""Readers."""

import json

import numpy as np
import pytest
from helpers import SIMPLE, changed, data, data_files, scenario
from pytest import approx

import mpcrail
from mpcrail.scenario.references import read_stock, read_track


def write(folder, content, name="file.json"):
    (folder / name).write_text(content if isinstance(content, str) else json.dumps(content))
    return folder / name


@pytest.mark.parametrize(
    ("train", "davis"), [("freight", (13435.1, 84.73, 51.80)), ("local", (1703.4, 28.09, 3.371))]
)
def test_railtoolkit_resistance(train, davis):
    resistance = read_stock(data(f"railtoolkit/trains/{train}.yaml")).resistance
    assert tuple(resistance.model_dump(exclude={"tunnel_c_ns2_per_m2"}).values()) == approx(
        (*davis, 0), rel=2e-4
    )


def test_all_powered_units_pull_and_a_train_can_be_chosen(tmp_path):
    unit = {"vehicle_type": "traction unit", "length": 20, "mass": 80, "speed_limit": 100}
    path = write(
        tmp_path,
        {
            "trains": [{"id": "one", "formation": ["x"]}, {"id": "two", "formation": ["x", "y"]}],
            "vehicles": [
                unit | {"id": "x", "tractive_effort": [[0, 2000], [100, 1000]]},
                unit | {"id": "y", "tractive_effort": [[0, 500], [50, 300]]},
            ],
        },
    )
    assert read_stock(f"{path}#two").traction.curve_kn == [(0, 2.5), (50, 1.8), (100, 1.3)]
    assert read_stock(path).mass_t == 80
    with pytest.raises(mpcrail.InputError, match="did you mean 'two'"):
        read_stock(f"{path}#twoo")


def test_a_2024_path_may_descend_and_omit_values(tmp_path):
    rows = [
        {"position": 900, "speed": 80, "resistance": 2},
        {"position": 600, "speed": 50},
        {"position": 500, "resistance": -1},
        {"position": 100, "speed": 10},
    ]
    points = [{"position": 700, "label": "p", "measure": "rear"}]
    path = {"id": "x", "characteristic_sections": rows, "points_of_interest": points}
    file = write(tmp_path, {"schema_version": "2024.07", "paths": [path]})
    track = read_track(file)
    assert (track.length_m, track.speed_limits_kmh) == (800, [(0, 80), (300, 50)])
    assert track.gradients_permil == [(0, 2), (400, -1)]
    result = mpcrail.run(mpcrail.single_train(file, write(tmp_path, SIMPLE, "s.yaml")))
    assert result.events.query("event == 'pass'").position_m.item() == approx(300)


@pytest.mark.parametrize("name", data_files("railtoolkit/schema/*/invalid/*"))
def test_invalid_railtoolkit_files_are_refused(name):
    if name.endswith("missing_id.yaml"):  # changes no result
        assert mpcrail.check(data(name)) == "a line of 0.0001 km"
        return
    with pytest.raises(mpcrail.InputError, match=name.rpartition("/")[2]):
        mpcrail.check(data(name))


def test_ttobench_units_are_honoured(tmp_path):
    radii = {"position": "km", "radius at start": "km", "radius at end": "m"}
    line = {
        "stops": {"unit": "km", "values": [0, 1.5, 4]},
        "speed limits": {
            "units": {"position": "km", "velocity": "m/s"},
            "values": [[0, 20], [2, 10]],
        },
        "curvatures": {"units": radii, "values": [[1, -0.5, "infinity"]]},
    }
    track = read_track(write(tmp_path, line))
    assert (track.length_m, track.stops_m) == (4000, [0, 1500, 4000])
    assert track.speed_limits_kmh == [(0, 72), (2000, 36)]
    assert track.curves_m == [(1000, -500, 0)]
    line["stops"]["unit"] = "miles"
    with pytest.raises(mpcrail.InputError, match="stops: unknown unit 'miles'; use one of: m, km"):
        read_track(write(tmp_path, line))


def test_no_foreign_key_is_dropped_in_silence(tmp_path, caplog):
    rows = [{"position": 0, "speed": 80, "gradient": 20}, {"position": 900, "speed": 80}]
    with pytest.raises(mpcrail.InputError, match="unknown key 'gradient'"):
        read_track(write(tmp_path, {"paths": [{"characteristic_sections": rows}]}))
    limits = {"units": {"position": "m", "velocity": "km/h"}, "values": [[0, 50]]}
    read_track(
        write(
            tmp_path,
            {"stops": {"unit": "m", "values": [0, 9]}, "speed limits": limits, "slopes": 1},
        )
    )
    assert "'slopes' is not used" in caplog.text


def test_ttobench_trains(caplog):
    virm = read_stock(data("ttobench/trains/NL_Intercity_VIRM6.json"))
    assert tuple(virm.resistance.model_dump(exclude={"tunnel_c_ns2_per_m2"}).values()) == approx(
        (5854, 74.16, 12.96, 0)
    )
    assert (virm.rotating_mass_factor, virm.efficiency.traction) == approx((1.06, 0.875))
    assert not caplog.text
    assert read_stock(data("ttobench/trains/CH_Stadler_FLIRT_TPF.json")).efficiency.traction == 0.9
    assert "read as fractions" in caplog.text


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_encodings_and_line_ends(tmp_path, encoding):
    text = (
        mpcrail.examples()["regional"].replace("id: regional", "id: Zürich").replace("\n", "\r\n")
    )
    (tmp_path / "s.yaml").write_bytes(text.encode(encoding))
    loaded = mpcrail.load(tmp_path / "s.yaml")
    assert (loaded.trains[0].id, loaded.tracks) == ("Zürich", mpcrail.example("regional").tracks)


def test_paths_are_relative_to_the_scenario_and_a_base_can_be_changed(tmp_path):
    (tmp_path / "parts").mkdir()
    write(tmp_path, {"length_m": 900, "speed_limits_kmh": [[0, 50]]}, "parts/t.yaml")
    text = """
        stock: {s: {base: crh3, mass_t: 500, traction: {max_power_kw: 8000}}}
        tracks: {t: {base: parts/t.yaml, signals_m: [400]}}
        trains: [{id: 7, stock: s, route: [t], depart: 8:30}]
    """
    loaded = mpcrail.load(write(tmp_path, text, "s.yaml"))
    assert (loaded.stock["s"].mass_t, loaded.stock["s"].length_m) == (500, 200)
    assert loaded.stock["s"].traction.max_force_kn == 300
    assert (loaded.tracks["t"].length_m, loaded.tracks["t"].signals_m) == (900, [400])
    assert (loaded.trains[0].id, loaded.trains[0].depart) == ("7", 30_600)


BOMB = "a0: &a0 [x, x]\n" + "".join(f"a{n + 1}: &a{n + 1} [{f'*a{n}, ' * 9}]\n" for n in range(12))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ("[1, 2]", "should hold a mapping"),
        ("a: [1,\nb: }", "line 2: not valid YAML"),
        ("a: 1\na: 2", "duplicate key"),
        ('{"a": 1, "a": 2}', "given twice"),
        ("a: !!python/object/apply:os.getcwd []", "not valid YAML"),
        ("a: " + "[" * 2000 + "]" * 2000, "nested deeper"),
        ("a: &a [*a]", "nested deeper"),
        (BOMB, "aliases expand"),
        ("PK\3\4\0\0", "not a text file"),
    ],
    ids=lambda value: value[:20],
)
def test_unreadable_files(tmp_path, text, message):
    with pytest.raises(mpcrail.InputError, match=f"bad.yaml: .*{message}"):
        mpcrail.load(write(tmp_path, text, "bad.yaml"))


def etcs_curves(file, kmh):
    case = changed(scenario(), stock={"s": str(data(file))}, atp={"system": "etcs"})
    assert (
        mpcrail.run(case, controller="full-throttle", baseline=False).summary["safety"][
            "collisions"
        ]
        == 0
    )
    assert mpcrail.run(case).ok
    return mpcrail.curves(case, kmh).summary


def test_osrd_etcs_data():
    found = etcs_curves("railjson/etcs_level2_rolling_stock.json", 72)
    arcs = np.diff(np.array([0, 8.333333, 16.666667, 20]) ** 2) / 2
    assert found["ebd_m"] == approx(sum(arcs / [1.11 * 0.72, 1.25 * 0.69, 1.34 * 0.69]) / 0.89)
    assert found["sbi1_m"] == approx(sum(arcs / [0.74, 0.833333, 0.983333]) + 2 * 20)


def test_ttobench_etcs_data():
    found, top = etcs_curves("ttobench-1.5/CH_Stadler_FLIRT_TPF.json", 108), 30 * 1.0298
    assert found["ebi_m"] == approx((400 / 0.9 + (top**2 - 400) / 0.85) / 2 / 0.72 + 4 * top)
    assert found["sbi1_m"] == approx((400 / 0.55 + 500 / 0.5) / 2 + 3 * 30)
