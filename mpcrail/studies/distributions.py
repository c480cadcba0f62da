"""The distributions of a study's inputs, each as a function of a quantile."""

from collections.abc import Callable
from itertools import accumulate
from math import exp, expm1, inf, log, log1p, sqrt
from statistics import NormalDist
from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from mpcrail.errors import InputError
from mpcrail.fields import Part, number

Real = Annotated[float, *number()]
Scale = Annotated[float, *number(gt=0, le=1e12)]
BOUNDED = ("uniform", "log_uniform", "integers", "choice", "triangular")
OPEN = ("normal", "lognormal", "weibull", "exponential")  # `between` cuts their tails off
TAIL = 1e-15  # the furthest quantile
Function = Callable[[float], float]


class Distribution(Part):
    uniform: tuple[Real, Real] | None = None
    log_uniform: tuple[Annotated[float, *number(gt=0)], Real] | None = None
    integers: tuple[int, int] | None = None
    choice: Annotated[list[Any], Field(min_length=1)] | None = None
    normal: tuple[Real, Annotated[float, *number(gt=0)]] | None = None
    between: tuple[Real, Real] | None = None
    lognormal: tuple[Scale, Annotated[float, *number(gt=0, le=20)]] | None = None
    weibull: tuple[Scale, Annotated[float, *number(ge=0.05, le=100)]] | None = None
    exponential: Scale | None = None
    triangular: tuple[Real, Real, Real] | None = None
    weights: list[Annotated[float, *number(ge=0, le=1e12)]] | None = None
    each: bool = False

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        kinds = [kind for kind in (*BOUNDED, *OPEN) if getattr(self, kind) is not None]
        if (
            len(kinds) != 1
            or (self.normal and not self.between)
            or (self.between and kinds[0] in BOUNDED)
        ):
            raise InputError(
                "give one of uniform, log_uniform or integers as [low, high]; choice as a list;"
                " triangular as [low, mode, high]; normal as [mean, deviation] with between as"
                " [low, high]; or, with or without between, lognormal as [median, sigma], weibull"
                " as"
                " [scale, shape] or exponential as its mean"
            )
        low, high = self._range
        if low > high:
            raise InputError(f"the range runs backwards, from {low:g} to {high:g}; swap its ends")
        if self.triangular and not low <= self.triangular[1] <= high:
            raise InputError("triangular: the mode lies outside the range; write [low, mode, high]")
        if self.weights is not None and (
            len(self.weights) != len(self.choice or ()) or not any(self.weights)
        ):
            raise InputError("weights: give one for each value of choice, and not all 0")
        if kinds[0] in OPEN[1:] and low < high and self._shape()[0](low) == self._shape()[0](high):
            raise InputError(f"between: the {kinds[0]} distribution has no values there; widen it")
        return self

    @property
    def _range(self) -> tuple[float, float]:
        ends = self.uniform or self.log_uniform or self.integers or self.between or self.triangular
        return (ends[0], ends[-1]) if ends else (0.0, inf)

    def _shape(self) -> tuple[Function, Function]:
        """An open distribution's cumulative function, and its inverse."""
        if self.normal:
            return (bell := NormalDist(*self.normal)).cdf, bell.inv_cdf
        if self.lognormal:
            (median, sigma), bell = self.lognormal, NormalDist()
            return (
                lambda x: bell.cdf(log(x / median) / sigma) if x > 0 else 0.0,
                lambda share: median * exp(sigma * bell.inv_cdf(share)),
            )
        scale, shape = self.weibull or (self.exponential or 1.0, 1.0)
        return (
            lambda x: -expm1(-(min(max(x, 0.0) / scale, 1e3 ** (1 / shape)) ** shape)),
            lambda share: scale * (-log1p(-share)) ** (1 / shape),
        )

    def at(self, quantile: float) -> Any:
        """The value below which that share of the samples lies."""
        if self.choice and self.weights:
            share = min(quantile, 1 - TAIL) * sum(self.weights)
            return self.choice[sum(share >= total for total in accumulate(self.weights[:-1]))]
        if self.choice:
            return self.choice[min(int(quantile * len(self.choice)), len(self.choice) - 1)]
        low, high = self._range
        if self.integers:
            return min(low + int(quantile * (high - low + 1)), high)
        if self.uniform:
            value = low + quantile * (high - low)
        elif self.log_uniform:
            value = low * (high / low) ** quantile
        elif self.triangular:
            rise, span = self.triangular[1] - low, high - low
            value = high - sqrt((1 - quantile) * span * (span - rise))
            value = low + sqrt(quantile * span * rise) if quantile * span < rise else value
        else:
            cumulative, inverse = self._shape()
            share = cumulative(low) + quantile * (cumulative(high) - cumulative(low))
            value = inverse(min(max(share, TAIL), 1 - TAIL))
        return float(min(max(value, low), high))

    def extremes(self) -> list[Any]:
        return self.choice or [self.at(0.0), self.at(1.0)]
