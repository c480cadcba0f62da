"""Sobol indices: the share of an output's variance that each input accounts for."""

from typing import Any

import numpy as np

from mpcrail.studies.findings import CONFIDENCE, Answer
from mpcrail.studies.journal import Row
from mpcrail.studies.measuring import is_finished
from mpcrail.studies.searches import Campaign
from plant.compiled import Floats

RESAMPLES = 200


def indices(outputs: Floats, seed: int) -> tuple[Floats, Floats]:
    """From the rows A, B and each mix of them: first order and total, and their two bounds."""
    from scipy.stats import sobol_indices

    mixes = [*range(2, len(outputs)), 2]  # one twice, since scipy fails on a single input

    def of(rows: Floats) -> list[Any]:
        given = {"f_A": rows[:1], "f_B": rows[1:2], "f_AB": rows[mixes, None]}
        found = sobol_indices(func=given, n=rows.shape[1])
        return [np.ravel(found.first_order)[:-1], np.ravel(found.total_order)[:-1]]

    picks = np.random.default_rng(seed).integers(
        outputs.shape[1], size=(RESAMPLES, outputs.shape[1])
    )
    tails = [(1 - CONFIDENCE) / 2, (1 + CONFIDENCE) / 2]
    return np.array(of(outputs.copy())), np.quantile(
        [of(outputs[:, pick]) for pick in picks], tails, axis=0
    )


def sensitivity(campaign: Campaign, output: str) -> Answer:
    """A key with `each` is one factor. So is the seed, where the scenario has noise."""
    from scipy.stats import qmc

    design, inputs = campaign.design, campaign.inputs
    count, factors = len(inputs.paths) + 1, dict(inputs.groups)
    if inputs.seeded_noise():
        factors["seed"] = range(count - 1, count)
    points = qmc.Sobol(2 * count, seed=design.seed).random(design.runs)
    one, other = points[:, :count], points[:, count:]
    taken = [range(0), range(count), *factors.values()]  # the columns from `other`
    rows = (row for own in taken for row in np.where(np.isin(range(count), own), other, one))
    campaign.expected = design.runs * len(taken)
    changes = (inputs.changes(int(row[-1] * 2**31), row[:-1]) for row in rows)
    ran = [(row.get(output), is_finished(row)) for row in campaign.run(changes, campaign.expected)]
    outputs = np.array([value for value, _ in ran], float).reshape(len(taken), -1)
    found: Row = {
        "output": output,
        "indices": [],
        "unfinished": sum(not done for _, done in ran),
        "message": None,
    }
    if missing := int(np.isnan(outputs).sum()):
        found["message"] = (
            f"{missing} of {outputs.size} runs have no {output}, so there are no indices"
        )
    elif np.ptp(outputs[:2]) <= 1e-9 * np.abs(outputs).max():
        found["message"] = f"{output} is the same in every run, so no input matters"
    else:
        values, (lows, highs) = indices(outputs, design.seed)
        for column in np.argsort(-values[1], kind="stable"):
            row: Row = {"input": list(factors)[column]}
            for order, name in enumerate(("first_order", "total")):
                for suffix, numbers in (("", values), ("_low", lows), ("_high", highs)):
                    row[name + suffix] = float(numbers[order, column])
            found["indices"].append(row)
        if found["unfinished"]:
            found["message"] = (
                f"{found['unfinished']} of {outputs.size} runs did not finish, and count with the"
                f" {output} that they had reached"
            )
    return Answer(
        found, 2 * design.runs, [], {"sensitivity": {"found": found}} if found["indices"] else {}
    )
