"""Wind and tunnels: they act on the Davis formula's term in the square of the speed."""

from math import sin
from typing import Annotated

import numpy as np

from plant.compiled import Floats, Record, Table, rule, table
from plant.physics.dynamics import Stock

WAVES = 16


class Wind(Record):
    """Against a train that runs the way in which its track is measured."""

    mean: float
    amplitude: float  # of each wave
    frequencies: Annotated[Floats, (float, WAVES)]  # rad/s
    phases: Annotated[Floats, (float, WAVES)]


def make_wind(mean: float, deviation: float, duration: float, seed: int) -> Table[Wind]:
    """Gusts are waves of equal power, whose correlation falls off about as exp(-t / duration)."""
    rng = np.random.default_rng(seed)
    wind = table(Wind, 1, mean=mean, amplitude=deviation * np.sqrt(2 / WAVES))
    shares = (np.arange(WAVES) + rng.uniform(0.25, 0.75, WAVES)) / WAVES
    wind["frequencies"] = np.tan(np.pi / 2 * shares) / duration
    wind["phases"] = rng.uniform(0, 2 * np.pi, WAVES)
    return wind


@rule
def wind_at(wind: Wind, time: float) -> float:
    speed = wind.mean
    for wave in range(WAVES if wind.amplitude > 0.0 else 0):
        speed += wind.amplitude * sin(wind.frequencies[wave] * time + wind.phases[wave])
    return speed


@rule
def expose(stock: Stock, still: Stock, speed: float, head_wind: float, factor: float) -> None:
    """Give `stock` the drag factor * C (v + w) |v + w|, where `still` has C v^2."""
    drag = still.davis_c * (factor if speed + head_wind >= 0.0 else -factor)
    stock.davis_a = still.davis_a + drag * head_wind**2
    stock.davis_b = still.davis_b + 2.0 * drag * head_wind
    stock.davis_c = drag
