"""A study file: which keys of a scenario vary, and how."""

import logging
from itertools import product
from math import prod
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from mpcrail.assembly.controllers import check_controllers
from mpcrail.errors import InputError, within
from mpcrail.fields import Part, Positive, Time, number
from mpcrail.scenario.scenario import Scenario
from mpcrail.studies.distributions import Distribution, Real
from mpcrail.studies.paths import changed

MAX_RUNS = 10_000_000
Margin = Literal[
    "least_gap_m", "least_headway_s", "least_time_to_collision_s", "least_braking_reserve_m"
]
Measure = Literal[Margin, "impact_speed_kmh", "overrun_m", "atp_interventions"]
Harm = Literal[
    "impact_speed_kmh",
    "overrun_m",
    "overspeed_kmh",
    "stop_error_m",
    "delay_s",
    "running_time_s",
    "energy_kwh",
    "max_tension_kn",
    "max_compression_kn",
]
Output = Literal[
    Measure, Harm, "jerk_ms3", "punctuality", "missed_stops", "peak_kw", "total_kwh", "load_factor"
]
SMALLEST_LEVEL = 20


class Search(Part):
    """The `worst` case, the `least` safe value of a key, a `rare` event, or a `sensitivity`."""

    worst: Measure | None = None
    rounds: Annotated[int, *number(ge=1, le=1000)] = 6
    least: str | None = None
    between: tuple[Real, Real] | None = None
    tolerance: Annotated[float, *number(gt=0)] = 1.0
    without: Literal["collision", "overrun", "overspeed", "intervention"] = "collision"
    rare: Literal[Margin, Harm] | None = None
    below: Real | None = None
    above: Real | None = None
    repeats: Annotated[int, *number(ge=3, le=1000)] = 8
    probability: Annotated[float, *number(ge=1e-12, le=0.1)] | None = None
    sensitivity: Output | None = None

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        kinds = [self.worst, self.least or self.rare, self.sensitivity]
        if sum(map(bool, kinds)) != 1 or (self.least is None) != (self.between is None):
            raise InputError("give one of worst, rare, sensitivity, or least with between")
        if self.between and self.between[0] >= self.between[1]:
            raise InputError("between: the range runs backwards; swap its ends")
        if bool(self.least and (self.rare or self.probability)) != bool(self.probability):
            raise InputError("probability goes with least, as its target; give both")
        if self.probability and not self.rare and self.without != "collision":
            raise InputError(
                "without: with a probability, name the event by rare, as in"
                " {rare: overrun_m, above: 1}"
            )
        side, other = (
            ("below", "above") if str(self.rare).startswith("least") else ("above", "below")
        )
        if getattr(self, other) is not None or (
            self.rare is None and getattr(self, side) is not None
        ):
            raise InputError(
                f"{other if self.rare else 'below and above'}: "
                + (f"{self.rare} takes {side}" if self.rare else "they go with rare")
            )
        if self.rare and self.below is None and self.above is None:
            raise InputError(
                f"{side}: is missing; give the value of {self.rare} that makes the event"
            )
        return self

    @property
    def event(self) -> tuple[str, float, float] | None:
        """For subset simulation: an output, its sign, and the most that this is in the event."""
        if self.rare:
            return (
                (self.rare, 1.0, self.below)
                if self.below is not None
                else (self.rare, -1.0, -(self.above or 0.0))
            )
        return ("least_gap_m", 1.0, 0.0) if self.probability else None


class Design(Part):
    format: Literal[1] = 1
    scenario: Scenario
    runs: Annotated[int, *number(ge=1, le=MAX_RUNS)] = 1
    seed: Annotated[int, *number(ge=0, lt=2**63)] = 0
    sweep: dict[str, Annotated[list[Any], Field(min_length=1)]] = {}
    sample: dict[str, Distribution] = {}
    search: Search | None = None
    keep: Annotated[int, *number(ge=0, le=1000)] = 3
    correlations: list[tuple[str, str, Annotated[float, *number(gt=-1, lt=1)]]] = []
    punctual_within_s: Time = 180.0
    demands_per_hour: Positive | None = None  # how often the situation that one run shows arises

    @model_validator(mode="after")
    def _runnable(self) -> Self:
        if self.runs * prod(map(len, self.sweep.values())) > MAX_RUNS:
            raise InputError(f"more than the limit of {MAX_RUNS:,} runs; lower runs, or sweep less")
        if self.search:
            with within("search"):
                self._searchable(self.search)
        for key in self.sweep.keys() & self.sample.keys():
            raise InputError(f"{key} is both swept and sampled; keep one")
        return self

    def _searchable(self, search: Search) -> None:
        if self.sweep:
            raise InputError("it takes no sweep; remove that")
        if search.worst and self.demands_per_hour:
            raise InputError(
                "the runs of a search for the worst case estimate no probability, so they give no"
                " hazards an hour; remove demands_per_hour"
            )
        if search.event and not self.sample:
            raise InputError(
                "subset simulation follows the inputs under sample, and there are none. It cannot"
                " follow noise that is drawn from the seed, such as single lost messages; sample"
                " its effect, such as the duration_s of a radio-outage"
            )
        if not self.sample and not search.least:
            raise InputError("it needs ranges under sample")
        if search.probability and search.least in self.sample:
            raise InputError(f"{search.least} is both searched and sampled; keep one")
        if search.event and self.runs < SMALLEST_LEVEL:
            raise InputError(
                f"runs is the size of one level; give {SMALLEST_LEVEL} or more, and best 1000"
            )
        if search.sensitivity and (self.runs < 8 or self.runs & (self.runs - 1)):
            raise InputError(
                "Sobol indices need runs to be a power of 2, such as"
                f" {max(256, 1 << self.runs.bit_length())}"
            )
        if search.sensitivity and self.correlations:
            raise InputError("Sobol indices hold for independent inputs; remove the correlations")

    def points(self) -> list[dict[str, Any]]:
        return [
            dict(zip(self.sweep, values, strict=True)) for values in product(*self.sweep.values())
        ]

    def trials(self) -> list[tuple[str, dict[str, Any]]]:
        """Changes that between them try every swept value and the ends of every range."""
        values = {("sweep", key): listed for key, listed in self.sweep.items()}
        values |= {("sample", key): spread.extremes() for key, spread in self.sample.items()}
        if self.search and self.search.least:
            values["search", self.search.least] = list(self.search.between or ())
        usual = {key: listed[0] for (_, key), listed in values.items()}
        return [(part, usual | {key: v}) for (part, key), listed in values.items() for v in listed]

    def check(self) -> None:
        usual, idle = None, set[str]()
        for part, changes in self.trials():
            with within(part):
                keys = changed(self.scenario, changes)
                with within(f"with {', '.join(f'{k} = {v}' for k, v in changes.items()):.300}"):
                    check_controllers(case := Scenario.model_validate(keys))
            usual = usual or (changes, case)
            if case == usual[1]:
                idle |= {key for key, value in changes.items() if value != usual[0][key]}
        for key in sorted(idle):
            logging.getLogger("mpcrail").warning(
                "%s: different values give the same scenario, so another key overrides it", key
            )
