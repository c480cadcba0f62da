"""OSRD's neutral sections become those of the tracks, and what is lost on the way is named."""

import json

import pytest
from helpers import changed, data, fastest

import mpcrail

FORWARD, BACKWARD = "START_TO_STOP", "STOP_TO_START"


def stretch(begin, end, direction=FORWARD, track="west"):
    return {"track": track, "begin": begin, "end": end, "direction": direction}


def section(*ranges, name="gap", **keys):
    return {"id": name, "track_ranges": list(ranges)} | keys


def imported(folder, *sections):
    """Import two tracks of 2 km, end to end, with these neutral sections."""
    ports = {"A": {"track": "west", "endpoint": "END"}, "B": {"track": "east", "endpoint": "BEGIN"}}
    infra = {
        "track_sections": [
            {"id": name, "length": 2000, "slopes": [], "curves": []} for name in ("west", "east")
        ],
        "switches": [{"id": "joint", "switch_type": "link", "ports": ports}],
        "speed_sections": [],
        "signals": [],
        "operational_points": [],
        "neutral_sections": sections,
    }
    (folder / "infra.json").write_text(json.dumps(infra))
    return mpcrail.import_scenario(folder)


@pytest.mark.parametrize(
    ("ranges", "spans"),
    [
        ([stretch(900, 950), stretch(600, 700)], [(600, 700), (900, 950)]),
        ([stretch(600, 700), stretch(650, 760, BACKWARD)], [(600, 760)]),
        ([stretch(600, 700), stretch(700, 800), stretch(610, 620)], [(600, 800)]),
        ([stretch(700, 600, BACKWARD)], [(600, 700)]),
        ([stretch(600, 600)], []),
        ([stretch(1900, 2000.0004)], [(1900, 2000)]),
    ],
)
def test_ranges_are_put_in_order_and_joined(tmp_path, ranges, spans):
    imported(tmp_path, *map(section, ranges)).save(saved := tmp_path / "scenario.yaml")
    assert mpcrail.load(saved).tracks["west"].neutral_sections_m == spans


def test_a_train_coasts_through_a_section_over_two_tracks(tmp_path):
    found = imported(tmp_path, section(stretch(1800, 2000), stretch(0, 150, track="east")))
    train = {"id": "a", "stock": "crh3", "route": ["west", "east"], "start_m": 1000}
    rows = fastest(changed(found.scenario, trains=[train])).trajectory
    assert rows.query("1800 < position_m < 2100").force_n.max() == 0
    assert rows.query("1600 < position_m < 1750").force_n.min() > 0
    assert rows.query("2150 < position_m < 2250").force_n.min() > 0


@pytest.mark.parametrize(
    ("back", "keys", "named"),
    [
        (700, {}, None),
        (720, {}, "direction"),
        (700, {"announcement_track_ranges": [stretch(400, 600)]}, "announcement"),
        (700, {"lower_pantograph": True}, "lower_pantograph"),
    ],
)
def test_only_what_is_lost_is_named(tmp_path, back, keys, named):
    other = section(stretch(600, back, BACKWARD), name="other")
    found = imported(tmp_path, section(stretch(600, 700), **keys), other)
    notes = " ".join(found.left_out)
    for word in ("direction", "announcement", "lower_pantograph"):
        assert (word in notes) == (word == named)
    assert ("takes to return" in notes, "thermal" in notes, "other" in notes) == (
        True,
        False,
        False,
    )
    assert found.scenario.tracks["west"].neutral_sections_m == [(600, back)]


THERMAL, ELECTRIC = "fast_rolling_stock", "e2e/improbable_rolling_stock"


def on_small_infra(folder, *used):
    """Import OSRD's example with both stocks, and a train of each that is `used`."""
    files = {name: data(f"railjson/{name}.json") for name in (THERMAL, ELECTRIC)}
    path = [{"id": "a", "track": "TA0", "offset": 500_000}, {"id": "b", "uic": 3}]
    trains = [
        {
            "train_name": f"train {hour}",
            "rolling_stock_name": json.loads(files[name].read_text())["name"],
            "start_time": f"2024-07-26T0{hour}:00:00+02:00",
            "path": path,
        }
        for hour, name in enumerate(used)
    ]
    (schedule := folder / "trains.json").write_text(json.dumps(trains))
    infra = data("railjson/small_infra/infra.json")
    return mpcrail.import_scenario(infra, train=list(files.values()), schedule=schedule)


@pytest.mark.parametrize("used", [[ELECTRIC], [THERMAL, ELECTRIC]])
def test_osrds_own_sections_hold_for_electric_stock(tmp_path, used):
    found = on_small_infra(tmp_path, *used)
    spans = {name: track.neutral_sections_m for name, track in found.scenario.tracks.items()}
    assert {name: spans[name] for name in spans if spans[name]} == {
        "TA0": [(1850, 2000)],
        "TA6": [(0, 10), (8500, 8600)],
        "TG4": [(0, 500)],
    }
    assert (f"thermal traction of {THERMAL}" in " ".join(found.left_out)) == (THERMAL in used)
    assert fastest(found.scenario).ok


def test_thermal_stock_alone_gets_no_neutral_sections(tmp_path):
    found = on_small_infra(tmp_path, THERMAL)
    assert not any(track.neutral_sections_m for track in found.scenario.tracks.values())
    assert "4 neutral_sections, since all the stock is thermal." in found.left_out


def test_a_train_that_starts_in_a_section_is_stalled(tmp_path):
    found = imported(tmp_path, section(stretch(900, 1100)))
    train = {"id": "a", "stock": "crh3", "route": ["west", "east"], "start_m": 1000}
    assert fastest(changed(found.scenario, trains=[train])).trains.status.a == "stalled"


def test_without_neutral_sections_nothing_is_said_of_them(tmp_path):
    assert "neutral" not in " ".join(imported(tmp_path).left_out)


@pytest.mark.parametrize(
    ("broken", "words"),
    [
        (section(stretch(0, 9, track="wset")), "neutral section 'gap'.*unknown track section"),
        (section(stretch(0, 2500)), "'gap'.*reaches 2500 m on 'west', which is 2000 m long"),
        (section(stretch(-5, 9)), "neutral_sections.*begin"),
        (section(stretch(0, 9, "UP")), "neutral_sections.*direction"),
        (section(stretch(0, 9), lower_pantograph="perhaps"), "lower_pantograph"),
        ({"id": "gap"}, "track_ranges: is missing"),
    ],
)
def test_a_broken_neutral_section_is_refused(tmp_path, broken, words):
    with pytest.raises(mpcrail.InputError, match=words):
        imported(tmp_path, broken)
