"""Line tables as engineers keep them."""

import pytest
from helpers import CASES

from mpcrail.scenario.references import read_track


@pytest.fixture
def read(tmp_path):
    def call(text):
        (path := tmp_path / "line.csv").write_text(text, "utf-8")
        return read_track(path)

    return call


@pytest.mark.parametrize(
    ("name", "key", "value"),
    [
        ("gradient-permil-typed", "gradients_permil", [(0, 5)]),
        ("gradient-1-in-n", "gradients_permil", [(0, 5)]),
        ("heading-vmax", "speed_limits_kmh", [(0, 120)]),
        ("station-dash", "platforms_m", {"A": 0, "B": 8000}),
    ],
)
def test_the_cases(name, key, value):
    assert getattr(read_track(CASES / f"tables/{name}.csv"), key) == value


@pytest.mark.parametrize(
    ("unit", "value", "permil"),
    [
        *((unit, 5, 5) for unit in ("%°", "%o", "%0", "%º", "o/oo", "0/00", "‰", "m/km", "mm/m")),
        *((unit, -200, -5) for unit in ("1 in N", "1:N", "1/x", "1 in")),
        ("%", 0.5, 5),
        ("1 in N", 0, 0),
        ("1 in N", "Level", 0),
    ],
)
@pytest.mark.parametrize(
    "form", ["km,Line speed (km/h),Gradient ({})", "Chainage,Max speed,Gradient\nkm,km/h,{}"]
)
def test_a_gradients_unit_is_read_whole(read, form, unit, value, permil):
    assert read(f"{form.format(unit)}\n0,80,{value}\n9,,").gradients_permil == [(0, permil)]


@pytest.mark.parametrize(
    "text",
    [
        "From (km),To (km),Vmax (km/h)\n12.3,14,80\n14,15.5,60",
        "From,To,Vmax\nkm,km,km/h\n12.3,14,80\n14,15.5,60",
        "From;To;Vmax km/h\n12+300;14+000;80\n14+000;15+500,0;60",
        "Chainage,Speed (km/h)\n12+300,80\n14+000,60\n15+500,",
        "Chainage (m),Speed (km/h)\n12+300,80\n14000,60\n15+500,",
        "Chainage (km),Speed (km/h)\n15.5,80\n13.8,60\n12.3,",
        "km from,km to,Speed (km/h)\n15.5,13.8,80\n13.8,12.3,60",
    ],
)
def test_positions(read, text):
    track = read(text)
    assert (track.length_m, track.speed_limits_kmh) == (3200, [(0, 80), (1700, 60)])


def test_each_column_that_is_not_used_is_named(read, caplog):
    track = read("km,Speed (km/h),Height (m),Speed freight (km/h),Note\n0,80,410,60,x\n9,,420,,")
    assert track.speed_limits_kmh == [(0, 80)]
    assert caplog.messages == [
        f"the column {c!r} is not used" for c in ("Height (m)", "Speed freight (km/h)")
    ]


@pytest.mark.parametrize("mark", ["-", "no", "0", "--", "None"])
def test_a_mark_for_no_station(read, mark):
    assert read(f"km,speed_kmh,station\n0,80,M\n3,,{mark}\n5,,{mark}\n9,,N").stops_m == [0, 9000]
