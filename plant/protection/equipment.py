"""A train's equipment as the simulator's input: its imperfections, its ETCS and its cars."""

from dataclasses import dataclass, replace
from functools import cached_property
from math import ceil
from typing import NamedTuple

from plant.cars.formation import Formation, Gentleness
from plant.compiled import Table, copied
from plant.physics.dynamics import KMH
from plant.protection.etcs import Etcs

CYCLE = 0.25  # s: the longest between two checks of ATP
# An imperfection of this size earns the whole of ATP's allowances. Each is less than any real
# train's, and a smaller one earns its share.
WHOLE_DELAY = 0.2  # s
WHOLE_SPEED_ERROR = 0.1 * KMH
WHOLE_ODOMETRY = 0.002
WHOLE_NOTCH = 0.02  # of the most force
NO_LIMIT = Gentleness()


def cycle_of(step: float) -> float:
    return step / ceil(step / CYCLE - 1e-9)


@dataclass(frozen=True)
class Imperfections:
    traction_delay: float = 0.0
    traction_lag: float = 0.0
    brake_delay: float = 0.0
    brake_lag: float = 0.0
    noise: float = 0.0
    odometry: float = 0.0
    balise_spacing: float = 1000.0
    radio_delay: float = 0.0
    radio_loss: float = 0.0
    speed_delay: float = 0.0
    speed_step: float = 0.0
    force_sensor: bool = True
    cylinder_lag: float = 0.0  # what its cars' air brake adds to the brake's lag
    spread: float = 0.0  # their longest delay: so long, ATP counts on any force that one may have
    radio_burst: float = 0.0
    slower_release: float = 0.0  # s by which the air brake's lag is longer when it lets go
    gentleness: Gentleness = NO_LIMIT

    @property
    def response(self) -> float:
        """Give the time after which a change of force has mostly come."""
        return max(self.traction_delay + self.traction_lag, self.brake_delay + self.brake_lag)

    @property
    def speed_error(self) -> float:
        """Give the bound on the error of a speed, its age aside."""
        return self.noise + self.speed_step / 2

    @property
    def size(self) -> float:
        """Add up what keeps a train from acting at once on its true state. 1 is a real train."""
        late = (self.response + self.speed_delay) / WHOLE_DELAY
        return late + self.speed_error / WHOLE_SPEED_ERROR + self.odometry / WHOLE_ODOMETRY


class Coarseness(NamedTuple):
    """This is what a stock's controls take from the fineness of its commands."""

    notch: float = 0.0  # the larger of the two, as a share of the most force
    hold: float = 0.0
    changeover: float = 0.0

    @property
    def size(self) -> float:
        return self.notch / WHOLE_NOTCH + (self.hold + self.changeover) / WHOLE_DELAY


@dataclass(frozen=True, eq=False)
class Equipment:
    """Only a train with an imperfection, with ETCS or with cars has this."""

    etcs: Table[Etcs] | None  # one row
    build_up: float  # s until its emergency brake is on
    cut_off: float  # and until that has cut the traction off
    correction: float  # the least share of the emergency brake that ETCS counts on
    imperfections: Imperfections
    disclosed: bool
    coarseness: Coarseness
    seed: int
    formation: Formation | None = None

    @property
    def told(self) -> Imperfections:
        return self.imperfections if self.disclosed else Imperfections()

    @cached_property
    def known(self) -> Imperfections:
        """The delays of a train's cars are always known, and add to its actuators'."""
        told, cars = self.told, self.formation
        if cars is None:
            return told
        return replace(
            told,
            traction_delay=told.traction_delay + cars.motor_delay,
            brake_delay=told.brake_delay + cars.brake_delay,
            brake_lag=told.brake_lag + cars.brake_lag,
            cylinder_lag=cars.brake_lag,
            slower_release=cars.release_lag - cars.brake_lag,
            gentleness=cars.gentleness,
            spread=cars.longest_delay,
        )

    @property
    def by_hand(self) -> "Equipment":
        """Give the same outside ETCS's automatic mode, for a driver that cannot predict EBI."""
        if self.etcs is None or not self.etcs[0].automatic:
            return self
        etcs = copied(self.etcs)
        etcs["automatic"] = False
        return replace(self, etcs=etcs)

    def share_of_allowances(self, imperfections: Imperfections) -> float:
        """Give the share of its allowances, from 0 to 1, that ATP grants for some imperfections."""
        return min(1.0, imperfections.size + self.coarseness.size + bool(self.formation))

    @property
    def sampled(self) -> bool:
        """Say whether a controller's commands must be taken one cycle at a time."""
        return self.etcs is not None or self.share_of_allowances(self.imperfections) > 0.0
