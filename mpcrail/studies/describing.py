"""Describes a rare event's failures by their typical inputs, and by the ways they fall into."""

from collections import defaultdict
from collections.abc import Sequence
from statistics import median
from typing import Any

import numpy as np

from mpcrail.studies.census import Count, Failure
from mpcrail.studies.inputs import Inputs, quantiles_of
from mpcrail.studies.journal import Row
from mpcrail.studies.space import Space
from mpcrail.studies.subset import Trial
from mpcrail.studies.ways import Mixture, Way

RESAMPLED = 2000  # failures give a median to a few hundredths of a standard deviation
UNUSUAL = 1.0  # standard deviations, beyond which an input is named as part of a way
SMALLEST_LISTED = 0.01  # of the probability; a smaller way is counted, but not listed
SMALLEST_TOLD = 0.1  # of the probability; less, if hidden, would not have moved the answer
HIDDEN = 0.1  # of a way's probability: chance seldom leaves the levels less of one that they see
MOST_TOLD = 3  # ways, and inputs of each, that a message names


def resampled(failures: Sequence[Failure], rng: np.random.Generator) -> list[Trial]:
    """Return plain samples of the event, drawn from the failures by their weights."""
    if not failures:
        return []
    weights = np.array([failure.weight for failure in failures])
    rows = rng.choice(len(failures), RESAMPLED, p=weights / weights.sum())
    return [failures[row].trial for row in rows]


def typical_inputs(paths: list[str], every: list[dict[str, Any]]) -> dict[str, float]:
    """Return the median of each input that is a number."""
    return {
        path: median(drawn[path] for drawn in every)
        for path in (paths if every else ())
        if all(isinstance(drawn[path], int | float) for drawn in every)
    }


def _marks(space: Space, way: Way) -> tuple[tuple[int, float], ...]:
    """Return the inputs that set a way apart, each with its side or the score of its value."""
    scores = space.scores(way.centre)
    sides = {int(row): float(np.sign(scores[row])) for row in np.flatnonzero(abs(scores) > UNUSUAL)}
    return tuple(sorted((sides | {row: cell.score for row, cell in way.cells.items()}).items()))


def describe_ways(inputs: Inputs, mixture: Mixture, count: Count) -> list[Row]:
    """List the ways that a count's failures fall into, the likeliest first."""
    space, failures, groups = inputs.space(), count.failures, defaultdict(list)
    marks = [_marks(space, way) for way in mixture.ways]
    for failure in failures:
        groups[marks[failure.way]].append(failure)
    total, rows = sum(failure.weight for failure in failures), list[Row]()
    for mark, own in groups.items():
        weights = np.array([failure.weight for failure in own])
        if (probability := float(weights.sum())) < SMALLEST_LISTED * total:
            continue
        points = np.array([failure.trial.normals for failure in own])
        held = {row: cell.score for row, cell in mixture.ways[own[0].way].cells.items()}
        values = inputs.changes(0, quantiles_of(space.moved(weights @ points / probability, held)))
        met = sum(share for way, share in count.met.items() if marks[way] == mark)
        named = {inputs.paths[row]: values[inputs.paths[row]] for row, _ in mark}
        rows.append({"probability": probability, "hidden": met < HIDDEN * probability, "at": named})
    return sorted(rows, key=lambda row: -row["probability"])


def _named(values: dict[str, Any]) -> str:
    words = [
        f"{path} near {value:.3g}" if isinstance(value, float) else f"{path} = {value!s:.60}"
        for path, value in values.items()
    ]
    return " with ".join(words[:MOST_TOLD] + ["more"] * (len(words) > MOST_TOLD)) or "many inputs"


def hidden_ways_note(output: str, ways: list[Row]) -> list[str]:
    """Return a note on the ways that the levels missed, if those matter to the answer."""
    hidden = [way for way in ways if way["hidden"]]
    share = sum(way["probability"] for way in hidden) / (sum(w["probability"] for w in ways) or 1)
    if share < SMALLEST_TOLD:
        return []
    return [
        f"{share:.0%} of the probability lies in ways to fail that following {output} did not"
        f" lead to, and is counted: {', or '.join(_named(way['at']) for way in hidden[:MOST_TOLD])}"
    ]
