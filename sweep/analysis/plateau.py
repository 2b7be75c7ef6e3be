"""One number from a D(t): its mean over a window of times, and whether it has settled there."""

from collections.abc import Callable
from typing import NamedTuple

import xarray as xr

from sweep.analysis.common import described, measured, reasons, with_error

_SETTLED = 0.02  # the change between a window's halves, as a share of D
_KNOWN = 0.05  # the same for the noise of that change, and for the ripple in the window
_STEEP = 0.6  # in D ∝ t^p; ballistic transport has p = 1, and the isotropic chain 1/3
_SIGMAS = 2.0


class Window(NamedTuple):
    mean: xr.DataArray
    noise: xr.DataArray
    ripple: xr.DataArray  # the standard deviation over its times
    change: xr.DataArray  # from its first half to its second
    change_noise: xr.DataArray
    first: xr.DataArray
    last: xr.DataArray

    @property
    def negligible(self) -> xr.DataArray:
        """The largest change or ripple that is small, or may be noise."""
        return _SETTLED * abs(self.mean) + _SIGMAS * self.change_noise

    @property
    def trend(self) -> xr.DataArray:
        """The change, where that is neither noise nor negligible, and else 0."""
        return self.change.where(abs(self.change) > self.negligible, 0)

    @property
    def is_plateau(self) -> xr.DataArray:
        is_known = (self.change_noise <= _KNOWN * self.mean) & (self.ripple <= _KNOWN * self.mean)
        return (self.trend == 0) & is_known & (self.last > self.first)

    @property
    def is_steep(self) -> xr.DataArray:
        """Whether p = (t/D) dD/dt exceeds `_STEEP`, at the window's middle. Its halves lie half the window apart."""
        return self.trend * (self.last + self.first) > _STEEP * abs(self.mean) * (self.last - self.first)

    def allowing_for(self, shift: xr.DataArray) -> "Window":
        """The same with this further error, added in quadrature."""
        return self._replace(noise=(self.noise**2 + shift**2) ** 0.5)

    def unless(self, condition: xr.DataArray, other: "Window") -> "Window":
        """This window, but the other one where the condition holds."""
        fields = [own.where(~condition, others) for own, others in zip(self, other, strict=True)]
        return Window._make(fields)


def over_window(
    ds: xr.Dataset, name: str, constant: Callable[[xr.DataArray], xr.DataArray], inside: xr.DataArray
) -> Window:
    """The mean, ripple and change of D(t) over the times that `inside` marks for each point.

    `constant` gives D(t) from the variable of this name.
    """
    times = inside.time.where(inside)
    first = times.min("time")
    last = times.max("time")
    middle = (first + last) / 2

    def statistics(variable: xr.DataArray) -> xr.DataArray:
        values = constant(variable).where(inside)
        change = values.where(times >= middle).mean("time") - values.where(times <= middle).mean("time")
        mean = values.mean("time")
        ripple = ((values - mean) ** 2).mean("time") ** 0.5
        return xr.concat([mean, ripple, change], "statistic", coords="minimal", compat="override")

    values, errors = with_error(ds, name, statistics)
    mean, ripple, change = values
    noise, _, change_noise = errors
    return Window(mean, noise, ripple, change, change_noise.fillna(0), first, last)


def quoted(
    name: str, long_name: str, window: Window, status: xr.DataArray | None, cases: dict[str, xr.DataArray]
) -> xr.Dataset:
    """The mean with its `_error`, `_reason`, `_caution` and times. The error includes the ripple."""
    has_two_times = window.last > window.first
    cases = cases | {
        "fewer than two times are left before the ring wraps, at a step that resolves D(t)": ~has_two_times,
        "D(t) grows almost in proportion to t, as in ballistic transport: it has no plateau by then": window.is_steep,
    }
    reason = reasons(window.mean, status, cases)
    is_quoted = reason == ""
    swings = window.ripple > window.negligible
    cautions = {"still rising": window.trend > 0, "still falling": window.trend < 0, "still swinging": swings}
    caution = reasons(window.mean, None, cautions)
    error = (window.noise**2 + window.ripple**2) ** 0.5
    return xr.Dataset(
        measured(name, window.mean.where(is_quoted), error, long_name, "J")
        | {
            f"{name}_from": described(window.first.where(is_quoted), "first time in that mean", "1/J"),
            f"{name}_until": described(window.last.where(is_quoted), "last time in that mean", "1/J"),
            f"{name}_reason": reason,
            f"{name}_caution": described(caution.where(is_quoted, ""), "why the value may not be the limit", "1"),
        }
    )
