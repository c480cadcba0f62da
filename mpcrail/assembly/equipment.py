"""Which equipment a scenario gives a train: ETCS, imperfections and faults, in SI units."""

from math import inf
from zlib import crc32

from mpcrail.scenario.scenario import Scenario
from mpcrail.scenario.train import Train
from plant.compiled import Table, table
from plant.physics.dynamics import KMH, Stock, service_deceleration
from plant.protection.equipment import Equipment, Imperfections
from plant.protection.supervision import Supervisor
from plant.train.faults import Fault, FaultKind


def seed_of(scenario: Scenario, train: Train) -> int:
    """By the train's id, so that the order in the file does not matter."""
    return scenario.seed << 32 | crc32(train.id.encode(errors="replace"))


def supervisor_of(scenario: Scenario, train: Train, stock: Stock, etcs: bool) -> Table[Supervisor]:
    atp, spec = scenario.atp, scenario.stock_of(train)
    braking = spec.braking
    steps = braking.emergency_ms2 or [(0.0, service_deceleration(stock, stock.max_speed, 0.0))]
    supervisor = table(
        Supervisor,
        1,
        etcs=etcs,
        speed_error=atp.speed_error and etcs,
        service_brake=atp.service_brake,
        release_speed=atp.release_speed_kmh * KMH,
        cut_off=spec.traction.cut_off_s,
        build_up=braking.build_up_s,
        service_build_up=braking.build_up_s
        if braking.service_build_up_s is None
        else braking.service_build_up_s,
        correction=braking.k_dry * (braking.k_wet + atp.wet_weighting * (1 - braking.k_wet)),
        rotating_mass=100 * (spec.rotating_mass_factor - 1),
        steps=len(steps),
        adhesion=atp.adhesion or inf,
        brake_share=atp.brake_share,
        tolerance=atp.tolerance_kmh * KMH,
    )
    for row, (speed, deceleration) in enumerate(steps):
        supervisor["step_speed"][0, row] = speed * KMH * bool(row)
        supervisor["step_deceleration"][0, row] = deceleration
    return supervisor


def equipment_of(
    scenario: Scenario, train: Train, stock: Stock, slippery: bool
) -> Equipment | None:
    """None for a perfect train under basic ATP or none."""
    actual, atp = train.actual, scenario.atp
    imperfections = Imperfections(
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
    kinds = {kind.name.lower().replace("_", "-"): kind for kind in FaultKind}
    faults = [(kinds[f.kind], f.at_s, f.until_s, f.share) for f in train.faults if f.kind in kinds]
    flawed = (
        imperfections.imperfect or actual.radio_delay_s or actual.radio_loss or faults or slippery
    )
    if not (flawed or atp.system == "etcs" or atp.adhesion or atp.brake_share < 1):
        return None
    supervisor = supervisor_of(scenario, train, stock, atp.system == "etcs")
    (rows := table(Fault, len(faults)))[:] = faults
    return Equipment(supervisor, imperfections, actual.disclosed, rows, seed_of(scenario, train))
