"""`mpcrail.check`: validates any file that mpcrail reads."""

import logging
from contextlib import suppress
from pathlib import Path

from mpcrail.errors import within
from mpcrail.files.loading import find, load, refuse_foreign, single_train
from mpcrail.readers.decoding import read_mapping, split_choice
from mpcrail.readers.profiles import read_curve, read_line
from mpcrail.readers.tables import NoHeaderError, is_table
from mpcrail.readers.timetable import read_timetable
from mpcrail.scenario.plausibility import implausible
from mpcrail.scenario.references import content_of, read_stock, read_track
from mpcrail.scenario.track import Track


def check(path: str | Path, *, allow_code: bool = False) -> str:
    """Validate a scenario, study, line, train or table, and say what it holds."""
    path = find(path)
    with within(path):
        refuse_foreign(path)
        if is_table(path):
            return _check_table(path)
        content = content_of(read_mapping(split_choice(path)[0]))
    if content == "study":
        from mpcrail.studies.study import load_design

        design = load_design(path, allow_code)
        return f"a study of {design.runs} run(s) at {len(design.points())} point(s)"
    if content == "line":
        return f"a line of {read_track(path).length_m / 1000:g} km"
    if content == "journey":
        stops = single_train(path, "crh3").trains[0].stops or ()
        return f"a journey with {len(stops)} timing point(s) between its ends"
    if content == "train":
        return f"a train of {read_stock(path).mass_t:g} t"
    scenario = load(path, allow_code=allow_code)
    if any(stock.cars for stock in scenario.stock.values()):
        from mpcrail.assembly.cars import formation_of

        with within(path):
            for train in scenario.trains:
                formation_of(scenario.stock_of(train), train)
    for warning in implausible(scenario.itineraries(), bool(scenario.links)):
        logging.getLogger("mpcrail").warning("%s: %s", path, warning)
    return f"a scenario with {len(scenario.trains)} train(s) on {len(scenario.tracks)} track(s)"


def _check_table(path: Path) -> str:
    with suppress(NoHeaderError):
        return f"a timetable of {len(read_timetable(path))} train(s)"
    with suppress(NoHeaderError):
        return f"a traction curve of {len(read_curve(path))} point(s)"
    return f"a line of {Track.model_validate(read_line(path)).length_m / 1000:g} km"
