"""The wind: a steady part, and gusts."""

from math import sin, sqrt
from typing import Annotated, NamedTuple

import numpy as np

from plant.compiled import Floats, Record, Table, rule, table

WAVES = 16
CREST = sqrt(2 * WAVES)  # standard deviations: the gust when all the waves are at their crests


class Wind(Record):
    """Against a train that runs the way in which its track is measured."""

    mean: float
    amplitude: float  # of each wave
    frequencies: Annotated[Floats, (float, WAVES)]  # rad/s
    phases: Annotated[Floats, (float, WAVES)]


class Weather(NamedTuple):
    """This is the wind as a scenario states it."""

    mean: float = 0.0
    deviation: float = 0.0  # of the gusts
    duration: float = 1.0
    seed: int = 0

    @property
    def amplitude(self) -> float:
        return self.deviation * sqrt(2 / WAVES)

    @property
    def strongest_gust(self) -> float:

        return CREST * self.deviation


def make_wind(weather: Weather) -> Table[Wind]:
    """Gusts are waves of equal power, whose correlation falls off about as exp(-t / duration)."""
    wind = table(Wind, 1, mean=weather.mean, amplitude=weather.amplitude)
    if not weather.deviation:
        return wind
    rng = np.random.default_rng(weather.seed)
    shares = (np.arange(WAVES) + rng.uniform(0.25, 0.75, WAVES)) / WAVES
    wind["frequencies"] = np.tan(np.pi / 2 * shares) / weather.duration
    wind["phases"] = rng.uniform(0, 2 * np.pi, WAVES)
    return wind


@rule
def wind_at(wind: Wind, time: float) -> float:
    speed = wind.mean
    for wave in range(WAVES if wind.amplitude > 0.0 else 0):
        speed += wind.amplitude * sin(wind.frequencies[wave] * time + wind.phases[wave])
    return speed
