"""A train's cars and couplers as the simulator's input, and their tables for a run."""

from dataclasses import dataclass
from math import ceil, inf, pi, sqrt
from typing import NamedTuple

import numpy as np

from plant.cars.consist import Car, Consist, Coupling
from plant.compiled import Floats, Table, chain, copied, spans, table
from plant.physics.dynamics import Stock, tractive_effort
from plant.physics.ground import Body, ground_of
from plant.physics.track import Route

LONGEST_STEP = 0.01  # s
STEPS_PER_RADIAN = 8.0  # of a spring's fastest swing
STABLE = 0.7  # of the step at which symplectic Euler fails
GEAR_CELLS = 2048
HISTORY_ROWS = 2048
STEADY_SHARE = 0.7  # of a coupler's limit is for steady forces; half the rest is for slack
LEAST_SHARE = 0.02  # of a force is taken to reach some joint, however evenly it is shared
FILLED = 3.0  # time constants to 95 %


class AirBrake(NamedTuple):
    application: float  # m/s along the pipe
    release: float
    fill: float  # s to 95 %
    empty: float


class Gentleness(NamedTuple):
    """This is how a driver keeps the couplers within their limit."""

    motors: float = inf  # N: the most traction, and the most of the electric brake
    friction: float = inf  # N
    rate: float = inf  # N/s: the quickest change of force


@dataclass(frozen=True, eq=False)
class Formation:
    cars: Table[Car]  # with `delay` in seconds
    slack: Floats  # of each joint, in all
    stiffness: float
    damping: float
    gear: Floats  # rows of deflection, loading and unloading force; none for a spring
    step: float | None
    limit: float
    air: AirBrake | None
    low_forces: bool
    tolerated: float | None
    inertia: float  # of the nominal train

    @property
    def masses(self) -> tuple[tuple[float, float], ...]:
        """List where each run of equally dense cars ends behind the head, and its share of mass."""
        lengths, shares = self.cars["length"], self.cars["mass"]
        density = shares / lengths
        lasts = np.flatnonzero(chain(~np.isclose(density[1:], density[:-1], 1e-9, 0.0), True))
        parts = np.diff(shares.cumsum()[lasts], prepend=0.0)
        return tuple(zip(lengths.cumsum()[lasts].tolist(), parts.tolist(), strict=True))

    def stable_step(self, inertia: float) -> float:
        """The longest at which the fastest swing, of the lightest car, does not grow."""
        mass, stiffness = inertia * self.cars["mass"].min(), self.stiffness
        if len(self.gear):
            stiffness = max(stiffness, (np.diff(self.gear[:, 1]) / np.diff(self.gear[:, 0])).max())
        frequency, decay = 2 * sqrt(stiffness / mass), 2 * self.damping / mass
        return float(2 / (sqrt(frequency**2 + decay**2) + decay))

    def longest_step(self, inertia: float) -> float:
        """With slack, a spring gains energy well below the stable step."""
        frequency = 2 * sqrt(self.stiffness / (inertia * self.cars["mass"].min()))
        smooth = inf if len(self.gear) else 1 / (STEPS_PER_RADIAN * frequency)
        return min(LONGEST_STEP, STABLE * self.stable_step(inertia), smooth)

    def arrivals(self, speed: float) -> Floats:
        """When a change in the pipe reaches each car, from the head or a remote locomotive."""
        behind, delay = self.cars["behind"], self.cars["delay"]
        valves = np.flatnonzero(chain(True, delay[1:] > 0))
        return np.asarray(
            (delay[valves] + abs(behind[:, None] - behind[valves]) / speed).min(axis=1)
        )

    @property
    def motor_delay(self) -> float:
        """The mean, which gives the same impulse."""
        return float(self.cars["motors"] @ self.cars["delay"])

    @property
    def brake_delay(self) -> float:
        piped = self.cars["brake"] @ self.arrivals(self.air.application) if self.air else 0.0
        return max(float(piped), self.motor_delay)

    @property
    def longest_delay(self) -> float:
        motors = self.brake_delay - self.motor_delay + self.cars["delay"].max()
        return float(max(motors, self.arrivals(self.air.application).max() if self.air else 0.0))

    @property
    def brake_lag(self) -> float:
        return self.air.fill / FILLED if self.air else 0.0

    @property
    def release_lag(self) -> float:
        return self.air.empty / FILLED if self.air else 0.0

    @property
    def gentleness(self) -> Gentleness:
        """A steady force takes a share of the limit, and the swing of a change half the rest.

        A change at a rate r swings by r over the slowest mode's frequency at each of its ends, and
        a locomotive that is late is behind by r times its delay.
        """
        if self.limit == inf:
            return Gentleness()
        cars, stiffness = self.cars, self.stiffness
        if len(self.gear):
            stiffness = self.gear[-1, 1] / self.gear[-1, 0]
        motors, friction = (
            max(float(abs((cars[name] - cars["mass"]).cumsum()).max()), LEAST_SHARE)
            for name in ("motors", "brake")
        )
        frequency = pi * sqrt(stiffness / (self.inertia * len(cars)))
        swing = 2.0 * motors / frequency + float(cars["motors"] @ cars["delay"])
        steady = STEADY_SHARE * self.limit
        return Gentleness(steady / motors, steady / friction, (self.limit - steady) / 2 / swing)

    def surge(self, stock: Stock) -> float:
        """How far the head moves against the centre of mass, as the joints go from push to pull."""
        force = max(
            tractive_effort(stock, 0.0), stock.regen_force if stock.regen_force < inf else 0.0
        )
        force *= max(
            1.0, 2 * abs((self.cars["motors"] - self.cars["mass"]).cumsum()).max()
        )  # a step
        gives = (
            np.interp(force, np.maximum.accumulate(self.gear[:, 2]), self.gear[:, 0])
            if len(self.gear)
            else force / self.stiffness
        )
        return float((self.slack + 2 * gives) @ (1 - self.cars["mass"].cumsum()[:-1]))


def _curves(formation: Formation) -> tuple[float, Floats, Floats]:
    """Cells to the metre, and a gear's two curves. Beyond its table it is solid."""
    if not len(formation.gear):
        return 0.0, np.zeros(0), np.zeros(0)
    deflection, *forces = formation.gear.T
    cells = np.linspace(0, deflection[-1], GEAR_CELLS + 1)
    loading, unloading = (
        chain(np.interp(cells, deflection, f), f[-1] + formation.stiffness * cells[1])
        for f in forces
    )
    return 1 / cells[1], loading, unloading


def build_consist(
    formation: Formation,
    stock: Stock,
    route: Route,
    start: float,
    speed: float,
    cycle: float,
    recorded: bool,
) -> Consist:
    """With each joint in the middle of its slack."""
    cars, air, count = copied(formation.cars), formation.air, len(formation.cars)
    cars["delay"], cars["air"] = cars["delay"] / cycle, cars["brake"]
    cars["orders"]["first"], cars["orders"]["last"] = spans(
        [ceil(n) + 2 if n else 0 for n in cars["delay"]]
    )
    cells_per_m, loading, unloading = _curves(formation)
    steps = ceil(cycle / (formation.step or formation.longest_step(stock.inertia)) - 1e-9)
    coupling = table(Coupling, 1, cells_per_m=cells_per_m, steps=steps, origin=start, stride=1)
    for name in ("stiffness", "damping", "limit", "low_forces"):
        coupling[name] = getattr(formation, name)
    starting = tractive_effort(stock, 0.0) * (cars["motors"] - cars["mass"]).cumsum()
    coupling["tolerated"] = tolerated = formation.tolerated or abs(starting).max() / 2
    coupling["gentle_braking"] = tolerated / max(
        abs((cars["motors"] - cars["brake"]).cumsum()).max(), 1e-9
    )
    if air:
        cars["applies"], cars["releases"] = (formation.arrivals(v) / cycle for v in air[:2])
        coupling["piped"], coupling["fill_lag"], coupling["release_lag"] = (
            True,
            air.fill / FILLED,
            air.empty / FILLED,
        )
        coupling["blending"] = (formation.brake_delay - formation.motor_delay) / cycle
    force, highest, lowest = np.zeros((3, count + 1))
    return Consist(
        coupling=coupling[0],
        cars=cars,
        grades=ground_of(route, Body(0.0)).intervals,
        speed=np.full(count, float(speed)),
        travel=np.zeros(count),
        push=np.zeros(count),
        agility=cycle / steps / (cars["mass"] * stock.inertia),
        force=force,
        slack=chain(0.0, formation.slack / 2, 0.0),
        highest=highest,
        lowest=lowest,
        loading=loading,
        unloading=unloading,
        orders=np.zeros(cars["orders"]["last"][-1]),
        pipe=np.zeros(ceil(max(cars["applies"].max(), cars["releases"].max())) + 2),
        history=np.zeros(HISTORY_ROWS * (count - 1) * recorded),
    )
