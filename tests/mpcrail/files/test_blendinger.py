"""The files of Blendinger et al."""

import pytest
from pytest import approx

import mpcrail


def test_the_files_of_section_10_3(tmp_path):
    rows = "1000.0 0.0 72.0 -0.5 0.0 0 {0} int_1\n0.0 0.0 0.0 -0.5 20.0 {0} {1} halt\n"
    rows += "2000.0 {2} 72.0 -0.5 0.0 0 {1} int_2\n"
    (tmp_path / "A").write_text("# start\n0.0\n0.0\n3\n" + rows.format(1, 2, 0.0) + "# END\n")
    (tmp_path / "B").write_text("5.0\n0.0\n3\n" + rows.format(3, 4, 0.8))
    (tmp_path / "train").write_text("# mass\n100000\n0.0 0.0 0.0\n0.0 100000.0\n0.1 100000.0\n")
    (tmp_path / "blocks").write_text("#\n3 INITIAL\n2 UNBLOCK 3\n")
    runs = [(tmp_path / name, tmp_path / "train") for name in "AB"]
    loaded = mpcrail.read_blendinger(runs, tmp_path / "blocks")
    result = mpcrail.run(loaded)
    assert loaded.tracks["B"].gradients_permil == [(0, 0), (1000, 8)]
    assert result.trains.arrival_s["A"] == approx(80 + 20 + 130)
    assert result.stops.query("train == 'B'").departure_s.iloc[1] == approx(230, abs=1)
    (tmp_path / "blocks").write_text("3 BLOCK 9\n")
    with pytest.raises(mpcrail.InputError, match="blocks: line 1: unknown safety block '9'"):
        mpcrail.read_blendinger(runs, tmp_path / "blocks")
