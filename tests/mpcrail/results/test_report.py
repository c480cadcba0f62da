"""The report, in a browser; and what Ctrl-C leaves."""

import html
import json
import os
import re
import shutil
import signal
import subprocess
import sys
from functools import partial

import pytest
from helpers import line, network, run, scenario

import mpcrail
from mpcrail.results.report.drawing import lay_out

HOSTILE = '</script><img src=x onerror="document.title=1">$data<!--'
PROBE = """<script>
const all = (selector) => [...document.querySelectorAll(selector)];
const slider = document.getElementById("time");
if (slider) { slider.value = %s; slider.dispatchEvent(new Event("input")); }
const texts = (selector) => all(selector).map((each) => each.textContent);
%s
onload = () => { document.body.textContent = JSON.stringify({
  title: document.title,
  clock: all("#clock")[0]?.textContent,
  replay: all("#replay")[0].textContent,
  now: all("#now tr").map((row) => [...row.cells].map((cell) => cell.textContent)),
  cells: all("td.text").map((cell) => cell.textContent),
  headings: texts("h2"),
  punctuality: texts("#punctuality td"),
  graph: ["hour", "station", "number"].map((kind) => texts("#graph ." + kind)),
  colours: all("#graph .run").map((path) => path.getAttribute("stroke")),
  picked: all("#pick")[0]?.value,
  calls: all("#calls tr").map((row) => [...row.cells].map((cell) => cell.textContent)),
  curves: ["#speed .happened", "#force .happened", "#graph .booked"].map((s) => all(s).length),
  images: all("img").map((image) => image.naturalWidth),
  horizon: all("#horizon path").map((path) => path.getAttribute("class")),
  shapes: ["head", "authority", "clear", "danger"].map((kind) => all("svg ." + kind).length),
})};
</script>"""


def browse(folder, time_s, script=""):
    """What the page shows once the slider is moved, with the network cut off."""
    if not shutil.which("chromium") and not os.environ.get("MPCRAIL_REQUIRE_DATA"):
        pytest.skip("Chromium is not installed")
    page = folder / "probed.html"
    page.write_text((folder / "report.html").read_text("utf-8") + PROBE % (time_s, script), "utf-8")
    flags = ["--headless", "--disable-background-networking", "--disable-dev-shm-usage"]
    flags += ["--host-resolver-rules=MAP * ~NOTFOUND", f"--user-data-dir={folder / 'profile'}"]
    flags += ["--no-sandbox"] if os.geteuid() == 0 else []  # Chromium has none for root
    done = subprocess.run(
        ["chromium", *flags, "--dump-dom", page.as_uri()], capture_output=True, timeout=120
    )
    return json.loads(html.unescape(re.search("<body>(.*)</body>", done.stdout.decode(), re.S)[1]))


def test_the_replay_shows_trains_signals_and_authorities_and_names_stay_text(tmp_path):
    trains = [{"id": HOSTILE, "start_m": 4500}, {"id": "back"}]
    run(track={"signals_m": [2000, 4000, 6000, 8000]}, trains=trains).save(tmp_path)
    page = browse(tmp_path, 70)
    # 200 m in the first 20 s, then 50 s at 20 m/s.
    assert [row[:4] for row in page["now"]] == [
        [HOSTILE, "t", "5700", "72"],
        ["back", "t", "1200", "72"],
    ]
    # A block is claimed on approach, so only the front train has the one ahead.
    assert [row[4] for row in page["now"]] == ["8000", "2000"]
    assert page["shapes"] == [2, 2, 1, 3]
    assert (page["title"], page["clock"]) == ("mpcrail report", "00:01:10")
    assert page["images"] == [1100] * 4
    assert {HOSTILE, "arrived", "depart"} <= set(page["cells"])


@pytest.fixture(scope="module")
def day(tmp_path_factory):
    """A fast train on time, and a slow one back that takes 1,015 s for a booked 600."""
    track = line(10_000) | {"platforms_m": {"Alt": 0, "Berg": 4000, "Cham": 10_000}}
    trains = [
        {"id": "101", "route": "up", "depart": "8:00", "arrive": "8:10", "category": "fast"},
        {"id": "202", "route": "-down", "depart": "9:00", "arrive": "9:10", "category": "slow"},
    ]
    trains[0] |= {"stops": [{"at": "Berg", "dwell_s": 0}]}
    trains[1] |= {"max_speed_kmh": 36}
    network({"up": track, "down": track}, trains).save(folder := tmp_path_factory.mktemp("day"))
    return folder


def test_the_report_starts_with_punctuality_and_names_stations_and_trains(day):
    page = browse(day, 0)
    assert page["headings"][0].startswith("Punctuality")
    assert page["punctuality"][:7] == ["all", "2", "50.0%", "50.0%", "50.0%", "+208", "+415"]
    assert page["punctuality"][-9:-1] == [
        "202",
        "slow",
        "Cham",
        "Alt",
        "09:00:00",
        "09:10:00",
        "09:16:55",
        "+415",
    ]
    hours, stations, numbers = page["graph"]
    assert ("08:30" in hours, stations, numbers) == (True, ["Alt", "Berg", "Cham"], ["101", "202"])
    assert len(set(page["colours"])) == 2
    assert page["calls"][1][:3] == ["Berg", "4.00", "08:03:50"]


def test_the_graph_zooms_and_a_click_picks_a_train(day):
    click = 'all("#graph .handle")[1].dispatchEvent(new Event("click"));'
    wheel = 'new WheelEvent("wheel", {deltaY: -1, clientX: graph.getBoundingClientRect().right})'
    page = browse(day, 0, f"{click} for (let n = 0; n < 9; n++) graph.dispatchEvent({wheel});")
    assert (page["picked"], page["graph"][2], page["curves"]) == ("202", ["202"], [1, 1, 1])
    assert "09:12" in page["graph"][0]
    assert [row[0] for row in page["calls"]] == ["Cham", "Alt"]


def test_the_speed_plot_keeps_to_one_direction():
    trains = [{}, {"route": "-t", "depart": 900}, {"depart": 2000}]
    legend = run(trains=trains).plot("speed").legends[0]
    assert [text.get_text()[0] for text in legend.get_texts()[:-1]] == ["a", "c"]


def test_a_report_without_a_trajectory_says_so(tmp_path):
    mpcrail.run(scenario(), trajectory=False).save(tmp_path)
    assert "no trajectory" in browse(tmp_path, 0)["replay"]


def test_a_loop_is_drawn_beside_its_main_track():
    tracks = {"w": line(1000), "main": line(500), "loop": line(400), "e": line(2000)}
    trains = [
        {"id": "a", "route": ["w", "main", "e"]},
        {"id": "b", "route": ["-e", "-loop", "-w"], "depart": 900},
    ]
    places = lay_out([train.way for train in network(tracks, trains)._assembly.itineraries])
    assert places["main"] == (1000, 1500, 0)
    assert places["loop"] == (1000, 1500, 1)
    assert places["e"] == (1500, 3500, 0)


@pytest.fixture
def ctrl_c():
    """A shell ignores Ctrl-C in what it starts in the background."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


def impatient(observation):
    if observation.time_s == 50:
        signal.raise_signal(signal.SIGINT)
    return 10_000


def test_ctrl_c_hands_over_the_run_so_far_and_spares_an_earlier_stream(tmp_path, ctrl_c):
    (path := tmp_path / "trajectory.csv").write_text("earlier")
    with pytest.raises(mpcrail.Interrupted) as caught:
        mpcrail.run(scenario(), controller=impatient, trajectory=path)
    assert caught.value.result.trajectory["time_s"].tolist() == list(range(52))
    assert path.read_text() == "earlier"
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_ctrl_c_on_the_command_line_saves_the_run_so_far(tmp_path):
    (tmp_path / "mine.py").write_text(
        "import signal\nclass Impatient:\n    def force(self, seen):\n"
        "        if seen.time_s == 50: signal.raise_signal(signal.SIGINT)\n        return 1e5\n"
    )
    start = (
        "import signal as s; s.signal(2, s.default_int_handler); import mpcrail.cli as c; c.main()"
    )
    arguments = ["run", "zhou-1", "--controller", "mine:Impatient", "--out", "out"]
    done = subprocess.run([sys.executable, "-c", start, *arguments], cwd=tmp_path, check=False)
    assert done.returncode == 130
    assert (
        json.loads((tmp_path / "out/summary.json").read_text())["trains"][0]["status"] == "running"
    )


@pytest.mark.parametrize(
    ("call", "key"),
    [
        (partial(mpcrail.signals, "mixed-line", gap_percent=0), "signals_m"),
        (partial(mpcrail.shift_load, "heavy-haul"), "peak_kw"),
        (partial(mpcrail.compare, ["suite-metro"], ["mpc"], seeds=50, workers=1), "table"),
    ],
)
def test_ctrl_c_keeps_the_best_so_far(call, key, ctrl_c):
    with pytest.raises(mpcrail.Interrupted) as caught:
        call(progress=lambda share: signal.raise_signal(signal.SIGINT))
    assert caught.value.result.summary[key]


def test_the_slider_shows_the_predicted_horizon_against_what_happened(tmp_path):
    run(controller={"name": "mpc", "log": True}).save(tmp_path, plots=False)
    assert browse(tmp_path, 12)["horizon"] == ["idle", "happened", "predicted"]
