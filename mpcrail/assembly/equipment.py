"""What a scenario gives a train: ETCS, imperfections, faults and weather, in SI units."""

from dataclasses import replace
from math import inf
from zlib import crc32

from mpcrail.assembly.brakes import brakes_of
from mpcrail.assembly.cars import formation_of
from mpcrail.scenario.scenario import Scenario
from mpcrail.scenario.stock import Stock as StockSpec
from mpcrail.scenario.train import Actual, Train
from plant.physics.air import Weather
from plant.physics.dynamics import KMH, Stock
from plant.protection.allowances import Assumptions
from plant.protection.equipment import Coarseness, Equipment, Imperfections
from plant.train.faults import FaultKind, OrderedFault

FAULT_KINDS = {kind.name.lower().replace("_", "-"): kind for kind in FaultKind}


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
        actual.speed_delay_s,
        actual.speed_step_kmh * KMH,
        actual.force_sensor,
        radio_burst=actual.radio_burst_s,
    )


def as_told(equipment: Equipment | None, train: Train) -> Equipment | None:
    """The equipment that a train's controller believes it to have."""
    if equipment is None or not train.actual.told:
        return equipment
    believed = train.actual if train.actual.disclosed else Actual()
    told = _imperfections(believed.model_copy(update=train.actual.told))
    return replace(equipment, imperfections=told, disclosed=True)


def weather_of(scenario: Scenario) -> Weather:
    wind = scenario.wind
    return Weather(wind.speed_kmh * KMH, wind.gust_kmh * KMH, wind.gust_s, scenario.seed)


def assumptions_of(scenario: Scenario) -> Assumptions:
    """ATP allows for the wind that the scenario states, with its strongest gust."""
    atp, weather = scenario.atp, weather_of(scenario)
    adhesion = atp.adhesion or inf
    return Assumptions(
        atp.brake_share, adhesion, atp.traction_factor, weather.mean, weather.strongest_gust
    )


def faults_of(train: Train) -> tuple[OrderedFault, ...]:
    """Leave out a fault that takes nothing away, or that lasts no time."""
    return tuple(
        OrderedFault(FAULT_KINDS[fault.kind], fault.at_s, fault.until_s, fault.share)
        for fault in train.faults
        if fault.share > 0.0 and fault.until_s > fault.at_s
    )


def _coarseness(stock: StockSpec) -> Coarseness:
    if not (notches := stock.notches):
        return Coarseness(changeover=stock.changeover_s)
    fewest = min(notches.traction or inf, notches.braking or inf)
    return Coarseness(1.0 / fewest, notches.hold_s, stock.changeover_s)


def equipment_of(scenario: Scenario, train: Train, stock: Stock, turned: bool) -> Equipment | None:
    """Give None for a rigid train with perfect sensors, controls and radio, and without ETCS."""
    actual, spec, etcs = train.actual, scenario.stock_of(train), scenario.atp.system == "etcs"
    imperfections, coarseness = _imperfections(actual), _coarseness(spec)
    formation = formation_of(spec, train, turned)
    outage = any(fault.kind == FaultKind.RADIO_OUTAGE for fault in faults_of(train))
    radio = actual.radio_delay_s or actual.radio_loss or outage
    flawed = imperfections.size or coarseness.size or radio or not actual.force_sensor
    if not (flawed or formation or actual.told or etcs):
        return None
    brakes = brakes_of(spec, stock, scenario.atp) if etcs else None
    return Equipment(
        etcs=brakes.etcs if brakes else None,
        build_up=brakes.build_up if brakes else 0.0,
        cut_off=spec.traction.cut_off_s,
        correction=brakes.correction if brakes else 1.0,
        imperfections=imperfections,
        disclosed=actual.disclosed,
        coarseness=coarseness,
        seed=seed_of(scenario, train),
        formation=formation,
    )
