"""Lines, traction curves and timetables as spreadsheets save them; OSRD stock; the schema."""

import json
from datetime import time, timedelta

import jsonschema
import pytest
from helpers import SIMPLE, data, data_files, first, scenario
from openpyxl import Workbook
from ruamel.yaml import YAML

import mpcrail
from mpcrail.scenario.references import read_stock, read_track

LINE = """position_m,speed_limit_kmh,gradient_permil,radius_m,station,signal
0,72,0,,Zürich,
1200.5,,2.5,800,,S1
3000,108,-1.5,0,Baden,no
5000,,,,Brugg,
"""
TRACK = {
    "length_m": 5000,
    "speed_limits_kmh": [(0, 72), (3000, 108)],
    "gradients_permil": [(0, 0), (1200.5, 2.5), (3000, -1.5)],
    "curves_m": [(1200.5, 800, 800), (3000, 0, 0)],
    "signals_m": [1200.5],
    "stops_m": [0, 3000, 5000],
    "platforms_m": {"Zürich": 0, "Baden": 3000, "Brugg": 5000},
}
OTHER_UNITS = [
    ["Position [km]", "SPEED LIMIT (m/s)", "Gradient in %", "Radius (m)", "Station", "Signal"],
    [12.1, 20, 0, None, "Zürich"],
    [13.3005, None, 0.25, 800, None, "x"],
    [15.1, 30, -0.15, 0, "Baden"],
    [17.1, None, None, None, "Brugg"],
]
GERMAN = LINE.replace(",", ";").replace(".", ",")
SAVED = {
    "clean": LINE.encode(),
    "bom and crlf": LINE.replace("\n", "\r\n").encode("utf-8-sig"),
    "unicode text": LINE.replace(",", "\t").encode("utf-16"),
    "code page": GERMAN.encode("cp1252"),
    "thousands": GERMAN.replace("1200", "1.200").encode(),
    "quoted commas": LINE.replace("1200.5", '"1200,5"').encode(),
    "quoted thousands": LINE.replace("1200.5", '"1,200.5"').encode(),
    "title and gaps": ("My line;;\n\n" + GERMAN.replace("\n", "\n;;;;;\n")).encode(),
}


def workbook(path, **sheets):
    book = Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


@pytest.mark.parametrize("form", SAVED)
def test_a_line_reads_the_same_however_it_was_saved(tmp_path, form):
    (path := tmp_path / "line.csv").write_bytes(SAVED[form])
    assert read_track(path).model_dump(exclude_defaults=True) == TRACK


def test_a_workbook_with_a_title_a_cover_sheet_and_other_units(tmp_path):
    path = workbook(tmp_path / "a.xlsx", cover=[["Read me"]], line=[["A line"], [], *OTHER_UNITS])
    assert read_track(path).model_dump(exclude_defaults=True) == TRACK
    assert mpcrail.check(path) == "a line of 5 km"


def test_two_sheets_that_fit_need_a_choice(tmp_path):
    path = workbook(tmp_path / "a.xlsx", up=OTHER_UNITS, down=OTHER_UNITS[:-1])
    with pytest.raises(mpcrail.InputError, match="up, down; pick one"):
        read_track(path)
    assert read_track(f"{path}#down").length_m == 3000


def test_a_formula_without_a_value_is_not_taken_for_an_empty_cell(tmp_path):
    path = workbook(tmp_path / "a.xlsx", line=[*OTHER_UNITS, [18, "=B2*2"], [19]])
    with pytest.raises(mpcrail.InputError, match="B6: this formula was never calculated"):
        read_track(path)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("position_m;speed_kmh\n0;80\n1.200;", "line 3: position_m: '1.200' is ambiguous"),
        ("position_m\tspeed_kmh\n0\t80\n1,200\t", "line 3: position_m: '1,200' is ambiguous"),
        ("position,speed_kmh\n0,80\n900,", "position_m; add one, with any unit"),
        ("km,speed_kmh,gradient\n0,80,1\n9,,", "did you mean 'gradient', with one of"),
        ("km,speed_kmh,Gradient (%*)\n0,80,1\n9,,", "did you mean 'gradient', with one of"),
        ("km,speed_kmh,Gradient (deg)\n0,80,1\n9,,", "one of the units permil"),
        ("km,speed_kmh,Gradiant (%)\n0,80,1\n9,,", "did you mean 'gradient'"),
        ("km,speed_kmh,Staton\n0,80,A\n9,,", "did you mean 'station'"),
        ("km,Tempo (km/h)\n0,80\n9,", "Not understood: 'Tempo"),
        ("From (km),To (km),speed_kmh\n0,3,80\n4,9,60", "line 2: does not end where"),
        ("Chainage,speed_kmh\n0,80\n9,", "'0' has no unit"),
        ("Chainage (mi),speed_kmh\n0+000,80\n9+100,", "another unit"),
        ("Chainage (m),speed_kmh\n0+00,80\n9+10,", "not a number"),
        ("km,speed_kmh\n0,80\n5,60\n4,", "line 4: lies before the row above"),
        ("km,speed_kmh\n0,80\n0,60\n4,", "line 3: speed_limit_kmh: is a second value"),
        ("km,speed_kmh\n0,nan\n4,", "'nan' is not a number"),
        ("km,speed_kmh\n#DIV/0!,80\n2,60\n4,", "line 2: holds the spreadsheet error"),
        ("km,speed_kmh\n###,80\n2,60\n4,", "'###' is not a number"),
        ('km,speed_kmh,note\n0,80,\n3,40,"Old bridge\n8,,', "line 3: a quote is not closed"),
        ("km,,speed_kmh\n0,25,80\n4,,", "line 2: has more values than the header"),
        ("position_m;speed_kmh;signal\n0;80;1.1\n1.200;;", "'1.200' is ambiguous"),
        ("km,speed_kmh\n0,80", "has no length"),
    ],
)
def test_a_doubtful_line_is_refused_with_the_cause(tmp_path, text, cause):
    (path := tmp_path / "line.csv").write_text(text)
    with pytest.raises(mpcrail.InputError, match=cause):
        read_track(path)


@pytest.mark.parametrize("traction", ["effort.csv", {"curve_kn": "effort.csv"}])
def test_a_traction_curve_lies_beside_the_file_that_names_it(tmp_path, traction):
    (tmp_path / "effort.csv").write_text("Speed (m/s);Tractive effort (N)\n0;100000\n12,5;80500\n")
    (path := tmp_path / "train.json").write_text(json.dumps(SIMPLE | {"traction": traction}))
    assert read_stock(path).traction.curve_kn == [(0, 100), (45, 80.5)]
    inline = scenario({"traction": str(tmp_path / "effort.csv")})
    assert inline.stock["s"] == read_stock(path)


def test_a_timetable_with_a_spreadsheets_own_times(tmp_path):
    rows = [
        ["Train", "Stock", "Route", "Station", "Arrival (hh:mm)", "Departure", "Dwell (min)"],
        [101, "crh3", "t", "Zürich", None, time(8, 5)],
        [101, None, None, "Baden", "8:15", time(23, 59, 30), 1.5],
        [101, None, None, "Brugg", timedelta(hours=25, minutes=10)],
    ]
    path = workbook(tmp_path / "day.xlsx", day=rows)
    (train,) = mpcrail.Scenario(tracks={"t": TRACK}, timetable=str(path)).trains
    (stop,) = train.stops
    assert (train.id, train.depart, train.arrive) == ("101", 29_100, 90_600)
    assert (stop.arrive, stop.depart, stop.dwell_s) == (29_700, 86_370, 90)


@pytest.mark.parametrize(
    ("heading", "value"),
    [("arrive", "0800"), ("arrive", "0.33333"), ("Arrival (hh:mm)", "1430"), ("dwell_s", "0:30")],
)
def test_a_doubtful_time_is_refused(tmp_path, heading, value):
    (path := tmp_path / "day.csv").write_text(f"train,at,{heading}\na,Baden,{value}")
    with pytest.raises(mpcrail.InputError, match=f"'{value}' is ambiguous"):
        scenario(track=TRACK, timetable=str(path))


def test_results_do_not_replace_an_input(tmp_path):
    (path := tmp_path / "stops.csv").write_text(text := "train,at,earliest\na,Baden,0:10")
    result = mpcrail.run(scenario(track=TRACK, timetable=str(path)))
    assert result.scenario.trains[0].earliest == 600
    with pytest.raises(mpcrail.InputError, match="is an input"):
        result.save(tmp_path)
    assert path.read_text() == text


def test_osrd_stock_keeps_its_values_and_runs(tmp_path):
    path = data("osrd/electric_rolling_stock.json")
    stock = read_stock(path)
    assert (stock.mass_t, stock.length_m, stock.rotating_mass_factor) == (900, 400, 1.05)
    assert (stock.max_speed_kmh, stock.braking.deceleration_ms2) == pytest.approx((288, 0.5))
    assert list(stock.resistance.model_dump(exclude={"tunnel_c_ns2_per_m2"}).values()) == [
        5400,
        200,
        12,
        0,
    ]
    assert stock.traction.curve_kn[1] == pytest.approx((19.0588, 494.7059), abs=1e-4)
    assert read_stock(f"{path}#1500V").traction.curve_kn[1] == pytest.approx((18, 439.47368))
    (line := tmp_path / "line.csv").write_text(LINE, "utf-8")
    for train in (path, data("osrd/fast_rolling_stock.json")):
        assert first(mpcrail.run(mpcrail.single_train(line, train)))["status"] == "arrived"


@pytest.mark.parametrize("name", data_files("railtoolkit/schema/*/valid/*"))
def test_a_valid_railtoolkit_file_parses_or_says_what_a_run_lacks(name):
    lacks = {"trains.yaml": "vehicle", "vehicles.yaml": "nothing pulls it"}.get(data(name).name)
    if lacks:
        with pytest.raises(mpcrail.InputError, match=lacks):
            mpcrail.check(data(name))
    else:
        assert mpcrail.check(data(name)).startswith("a line")


def test_the_schema_takes_every_example_and_flags_mistakes():
    jsonschema.Draft202012Validator.check_schema(schema := mpcrail.schema())
    editor = jsonschema.Draft202012Validator(schema)
    files = [YAML(typ="safe", pure=True).load(text) for text in mpcrail.examples().values()]
    for keys in (keys for keys in files if "scenario" not in keys):
        editor.validate(keys)
    keys = scenario().model_dump(mode="json")
    editor.validate(
        keys | {"stock": {"s": SIMPLE | {"traction": "a.csv"}}, "tracks": {"t": "b.csv"}}
    )
    for wrong in ({"step": 1}, {"step_s": 0}, {"max_time_s": "noon"}, {"atp": {"system": "x"}}):
        assert not editor.is_valid(keys | wrong)


def test_a_run_that_needs_too_many_steps_is_refused():
    with pytest.raises(mpcrail.InputError, match="limit of 200,000,000 steps"):
        scenario(trains=[{"depart": 9e7}], step_s=0.1)
