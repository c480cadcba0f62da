"""The trajectory and the plots."""

import pandas as pd
from helpers import line, run, scenario

import mpcrail


def test_trajectories_thinned_streamed_or_left_out(tmp_path):
    case = scenario(trains=[{}, {"depart": 600}], step_s=0.01)
    whole = mpcrail.run(case).trajectory
    streamed = mpcrail.run(case, trajectory=tmp_path / "t.csv")
    pd.testing.assert_frame_equal(streamed.trajectory, whole)
    assert list(tmp_path.iterdir()) == [tmp_path / "t.csv"]
    assert list(mpcrail.run(case, sample_s=200).trajectory.time_s) == [
        0,
        200,
        400,
        530,
        600,
        800,
        1000,
        1130,
    ]
    assert mpcrail.run(case, trajectory=False).trajectory.empty


def test_every_plot_is_drawn(tmp_path):
    run(track=line(10_000, 1000), trains=[{"arrive": 500, "every_min": 1, "count": 8}]).save(
        tmp_path
    )
    assert len(list(tmp_path.glob("*.png"))) == 5
