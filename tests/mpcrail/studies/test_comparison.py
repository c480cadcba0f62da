"""Comparing controllers."""

from math import inf, nan

import pytest
from helpers import scenario
from pytest import approx

import mpcrail

CASE = scenario(
    {"resistance": {"a_n": 1500, "c_ns2_per_m2": 8}}, {"length_m": 3000}, [{"arrive": 240}]
)


def test_the_table_its_files_and_seeds(tmp_path):
    found = mpcrail.compare({"short": CASE}, ["time-optimal", "eco", "pid"], seeds=2, workers=2)
    table = found.table.set_index("controller")
    assert len(found.runs) == 6
    assert table.time_over_least_percent["time-optimal"] == 0
    assert table.delay_s["eco"] == approx(0, abs=1)
    over = table.energy_over_optimum_percent
    assert abs(over["eco"]) < 2 < over["pid"]
    assert table.energy_kwh["eco"] > mpcrail.plan(CASE).summary["trains"][0]["energy_kwh"]
    assert table.solve_p99_us["eco"] >= table.solve_median_us["eco"] > 0
    found.save(tmp_path)
    assert (tmp_path / "compare.md").read_text().count("\n| short | ") == 3
    assert (tmp_path / "compare-1.png").exists()


@pytest.mark.parametrize("fault", [lambda: 1 / 0, lambda: nan, lambda: 1e12, lambda: inf])
def test_a_faulty_entrant_is_named_and_brakes_while_the_others_finish(fault):
    def faulty(seen):
        return fault() if seen.time_s > 30 else 5e4

    bad, good = mpcrail.compare([CASE], [faulty, "mpc"]).summary["table"]
    assert "its controller faulty failed at 31 s, so it braked" in bad["message"]
    assert (bad["outcome"], bad["atp_interventions"], good["outcome"]) == (
        "timed-out",
        0,
        "arrived",
    )
