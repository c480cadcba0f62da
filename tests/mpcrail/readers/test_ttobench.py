"""TTOBench 1.4 and 1.5: tunnels, tables of losses, journeys."""

import json

import numpy as np
import pytest
from helpers import changed, data, fastest, run
from pytest import approx
from scipy.interpolate import RegularGridInterpolator

import mpcrail
from mpcrail.scenario.references import read_stock

FLIRT, LOCO, JOURNEY = (
    f"ttobench-1.5/{name}.json"
    for name in ("CH_Stadler_FLIRT_TPF", "00_Loco_Dyn", "CH_StGallen_Wil_Journey_01")
)


def test_a_tunnel_adds_the_trains_own_drag_for_its_cross_section():
    result = fastest(
        mpcrail.single_train(data("ttobench-1.5/00_reference_with_tunnels.json"), data(FLIRT))
    )
    rows = result.trajectory
    inside, outside = (rows.force_n[rows.position_m > at].iloc[0] for at in (23_000, 30_000))
    assert outside == approx(1e3 * (2.37888 + 0.01698165 * 140 + 0.00093264 * 140**2))
    assert inside - outside == approx(1e3 * 0.0011698 * 140**2)


@pytest.mark.parametrize(("unit", "value"), [("%", 10), ("-", 0.1), ("-", 1.1), ("%", 110)])
def test_rho_is_a_share_or_a_factor(tmp_path, unit, value):
    keys = json.loads(data(FLIRT).read_text()) | {"rho": {"unit": unit, "value": value}}
    (path := tmp_path / "train.json").write_text(json.dumps(keys))
    assert (read_stock(path).rotating_mass_factor, read_stock(path).length_m) == approx((1.1, 58.6))


def test_tables_of_losses_give_the_energy():
    case = mpcrail.single_train(data("ttobench-1.5/CH_StGallen_Wil.json"), data(LOCO))
    result = fastest(changed(case, step_s=0.05))
    force, speeds = result.trajectory.force_n.to_numpy()[:-1], result.trajectory.speed_ms.to_numpy()
    speed = (speeds[1:] + speeds[:-1]) / 2
    most = np.minimum(380e3, 5500e3 / speed)
    electric, lost = np.maximum(force, -most), []
    for key in ("efficiency traction", "efficiency reg brake"):
        grid = np.reshape(json.loads(data(LOCO).read_text())[key]["values"], (9, 5, 3))
        table = RegularGridInterpolator((grid[:, 0, 1], grid[0, :, 0]), grid[..., 2])
        lost.append(1e3 * table((3.6 * speed, np.minimum(100, 100 * abs(electric) / most))))
    kwh = 0.05 * (electric * speed + np.where(force >= 0, *lost)).sum() / 3.6e6
    assert result.trains.energy_kwh.iloc[0] == approx(kwh, rel=2e-3)
    assert mpcrail.plan(case).summary["trains"][0]["energy_kwh"] == approx(kwh, rel=0.01)


def test_a_table_of_losses_with_a_hole_is_refused():
    rows = [[0, 0, 1], [100, 0, 2], [0, 100, 3]]
    with pytest.raises(mpcrail.InputError, match="traction_losses_kw: give one row"):
        run({"efficiency": {"traction_losses_kw": rows}})


@pytest.mark.parametrize("controller", ["mpc", "eco"])
def test_a_journeys_windows_are_kept(controller, caplog):
    result = mpcrail.run(mpcrail.single_train(data(JOURNEY), data(FLIRT)), controller=controller)
    assert "least speed at 12500 m" in caplog.text
    stops = result.stops.iloc[1:]
    assert stops.position_m.tolist() == [12_500, 15_000, 20_000, 29_556.1]
    windows = np.array([[480, 540], [620, 680], [1200, 1250]])
    assert stops.arrival_s.to_numpy()[:3] == approx(
        stops.arrival_s.to_numpy()[:3].clip(*windows.T), abs=1
    )
    assert 800 <= stops.departure_s.iloc[1] <= 840


def test_a_journey_without_its_track_is_refused(tmp_path):
    (path := tmp_path / "journey.json").write_bytes(data(JOURNEY).read_bytes())
    with pytest.raises(mpcrail.InputError, match=r"CH_StGallen_Wil\.json, is missing"):
        mpcrail.check(path)
