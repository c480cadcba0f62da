"""Which equipment a scenario gives a train: ETCS, imperfections and faults, in SI units."""

from dataclasses import replace
from math import inf
from zlib import crc32

from mpcrail.assembly.brakes import brakes_of
from mpcrail.assembly.cars import formation_of
from mpcrail.scenario.scenario import Scenario
from mpcrail.scenario.train import Actual, Train
from plant.compiled import table
from plant.physics.air import make_wind
from plant.physics.dynamics import KMH, Stock
from plant.protection.equipment import Equipment, Imperfections
from plant.train.faults import Fault, FaultKind


def seed_of(scenario: Scenario, train: Train) -> int:
    """By the train's id, so that the order in the file does not matter."""
    return scenario.seed << 32 | crc32(train.id.encode(errors="replace"))


def _imperfections(actual: Actual) -> Imperfections:
    return Imperfections(
        actual.traction_delay_s,
        actual.traction_lag_s,
        actual.brake_delay_s,
        actual.brake_lag_s,
        actual.speed_noise_kmh * KMH,
        actual.odometry_error_percent / 100,
        actual.balise_spacing_m,
        actual.radio_delay_s,
        actual.radio_loss,
    )


def as_told(equipment: Equipment | None, train: Train) -> Equipment | None:
    """The equipment that a train's controller believes it to have."""
    if equipment is None or not train.actual.told:
        return equipment
    believed = train.actual if train.actual.disclosed else Actual()
    told = _imperfections(believed.model_copy(update=train.actual.told))
    return replace(equipment, imperfections=told, disclosed=True)


def equipment_of(
    scenario: Scenario, train: Train, stock: Stock, disturbed: bool, turned: bool = False
) -> Equipment | None:
    """None for a perfect train under basic ATP or none, unless its way is `disturbed`."""
    actual, atp, given = train.actual, scenario.atp, scenario.wind
    wind = None
    if given.speed_kmh or given.gust_kmh:
        wind = make_wind(given.speed_kmh * KMH, given.gust_kmh * KMH, given.gust_s, scenario.seed)
    imperfections = _imperfections(actual)
    formation = formation_of(scenario.stock_of(train), train, turned)
    kinds = {kind.name.lower().replace("_", "-"): kind for kind in FaultKind}
    faults = [(kinds[f.kind], f.at_s, f.until_s, f.share) for f in train.faults if f.kind in kinds]
    flawed = (
        imperfections.imperfect
        or actual.radio_delay_s
        or actual.radio_loss
        or faults
        or disturbed
        or wind is not None
        or formation is not None
    )
    if not (flawed or actual.told or atp.system == "etcs" or atp.adhesion or atp.brake_share < 1):
        return None
    (rows := table(Fault, len(faults)))[:] = faults
    brakes, etcs = brakes_of(scenario.stock_of(train), stock, atp), atp.system == "etcs"
    return Equipment(
        brakes.emergency,
        brakes.etcs if etcs else None,
        atp.brake_share,
        atp.adhesion or inf,
        brakes.correction if etcs else 1.0,
        atp.tolerance_kmh * KMH,
        imperfections,
        actual.disclosed,
        rows,
        seed_of(scenario, train),
        wind,
        formation,
    )
