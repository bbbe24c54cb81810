"""A fit's parameters and total in the papers' terms, with standard errors."""

from dataclasses import dataclass

import numpy as np

from srgm_jax.core.status import BOUNDARY
from srgm_jax.engine.curves import Curves
from srgm_jax.inference.estimate import Estimates, Finding

# At a limit, a number whose standard error is this many times its size is one that ran off.
UNDETERMINED = 30.0
_ROUNDING = 5e-10


@dataclass(frozen=True)
class Reported:
    """What may be shown of a fit. Arrays are (parameters + 1, series); the last row is the total.

    At a limit a value is its limit (0 or inf) where that is known, and NaN where the data leaves
    it open. Standard errors are NaN there, since the likelihood is not quadratic.

    Attributes:
        overflowed: (series,) a maximum whose parameters do not fit in floating point.
        status: (series,) that of the fit, or `boundary` where it overflowed.
    """

    values: np.ndarray
    errors: np.ndarray
    overflowed: np.ndarray
    status: np.ndarray


def reported(estimates: Estimates) -> Reported:
    curves = estimates.curves
    with np.errstate(all="ignore"):
        values, slopes = _with_total(curves)
        errors = _standard_errors(estimates, values, slopes)
        total = values[-1]
        in_range = np.isfinite(values) & (errors > 0) & (errors < np.inf)
        # A time of change, or a phase that is not used, is held and has no error.
        is_held = (errors == 0) & curves.model.extended
        in_range, errors = in_range | is_held, np.where(is_held, np.nan, errors)
        at_maximum = estimates.finding == Finding.MAXIMUM
        overflowed = at_maximum & ~(in_range[:-1].all(axis=0) & (in_range[-1] | np.isinf(total)))
        regular = at_maximum & ~overflowed

        undetermined = (errors > UNDETERMINED * np.abs(values)) | (overflowed & ~in_range)
        shown = np.where(~regular & undetermined, np.nan, values)
        # A parameter that is the total runs off with it.
        is_total = np.isclose(values, total, rtol=1e-5)
        shown[is_total & np.isinf(curves.remaining())] = np.inf
    shown[:, ~estimates.usable] = np.nan
    errors = np.where(regular & np.isfinite(shown), errors, np.nan)
    return Reported(shown, errors, overflowed, np.where(overflowed, BOUNDARY, estimates.status))


def _with_total(curves: Curves) -> tuple[np.ndarray, np.ndarray]:
    """The parameters and the total, and their slopes as `Curves.characteristics` has them."""
    values, slopes = (array.copy() for array in curves.characteristics()[:2])
    values[-1] = curves.faults * (1 + values[-1])
    slopes[-1] *= curves.faults[:, None]
    slopes[-1, :, -1] = values[-1]
    return values, slopes


def _standard_errors(estimates: Estimates, values: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    """The delta method on the observed information."""
    curves, form = estimates.curves, estimates.curves.model.form
    bounds = np.array([form.lower, form.upper])[:, :, None]
    room = np.minimum(np.abs(curves.shape - bounds).min(axis=0), 1 + np.abs(curves.shape))
    # Without a curve, the scale is among the coordinates of the shape.
    errors = np.abs(slopes[..., -1]) / np.sqrt(curves.faults)
    errors = np.zeros(errors.shape) if form.hazard else errors
    for direction in estimates.spread:
        # A coordinate that is held at its bound does not move, however steep the slope there.
        move = np.where(direction.T == 0, 0, slopes[..., :-1] * direction.T).sum(axis=-1)
        # A direction that the data leaves open says nothing against a number that ignores it.
        reach = np.fmax.reduce(np.abs(direction) / room, axis=0, initial=1)
        errors = np.hypot(errors, np.where(np.abs(move / values) < _ROUNDING * reach, 0, move))
    return errors
