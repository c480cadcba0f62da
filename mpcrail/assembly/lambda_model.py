"""The conversion model for a train that is known by its brake percentage (SUBSET-026, 3.13.3)."""

from math import inf

from plant.physics.dynamics import KMH
from plant.physics.speed_steps import StepRows

SERVICE_PERCENTAGE = 135.0  # A.3.7: the most that the service brake is credited with
BANDS = (  # A.3.7: up to each km/h, the coefficients of a cubic in the brake percentage
    (100.0, (0.0663, 4.72e-3, 6.10e-5, -6.30e-7)),
    (120.0, (0.1300, 5.14e-3, -4.54e-6, 2.73e-7)),
    (150.0, (0.0479, 5.81e-3, -6.76e-6, 5.58e-8)),
    (180.0, (0.0480, 5.52e-3, -3.85e-6, 3.00e-8)),
    (inf, (0.0559, 5.06e-3, 1.66e-6, 3.23e-9)),
)


def emergency_steps(percentage: float) -> StepRows:
    """The basic deceleration (A.3.7)."""
    rows, start = [(0.0, 0.0075 * percentage + 0.076)], 16.85 * percentage**0.428  # V_lim
    for end, cubic in BANDS:
        if end > start:
            rows.append((start * KMH, sum(a * percentage**n for n, a in enumerate(cubic))))
            start = end
    return rows


def service_steps(percentage: float) -> StepRows:
    return emergency_steps(min(percentage, SERVICE_PERCENTAGE))


def emergency_time(position: str, length: float) -> float:
    """The equivalent build-up time for a stop (A.3.8)."""
    hundreds = length / 100
    if length > 900:
        return -0.4 + 1.6 * hundreds + 0.03 * hundreds**2
    if position == "freight-g":
        return 12.0 + 0.05 * hundreds**2
    return 2.3 + 0.17 * max(hundreds, 4.0) ** 2


def service_time(position: str, length: float) -> float:
    """The same for the service brake (A.3.9)."""
    hundreds = length / 100
    if length > 900:
        return 10.5 + 0.32 * hundreds + 0.18 * hundreds**2
    if position == "passenger-p":
        return 3.0 + 1.5 * hundreds + 0.1 * hundreds**2
    return 3.0 + 2.77 * (max(hundreds, 4.0) if position == "freight-g" else hundreds)


def target_factor(position: str) -> float:
    """kto: on both times, for a target speed above zero (A.3.8 and A.3.9)."""
    return 1.16 if position == "freight-g" else 1.20
