"""A fit's parameters and total in the papers' terms, with standard errors."""

from dataclasses import dataclass, replace

import numpy as np

from srgm_jax.engine.curves import Curves
from srgm_jax.inference.estimate import Estimates, Finding

# At a limit, a number whose standard error is this many times its size is one that ran off.
_UNDETERMINED = 30.0
_STEP = 1e-5


@dataclass(frozen=True)
class Reported:
    """What may be shown of a fit. Arrays are (parameters + 1, series); the last row is the total.

    At a limit a value is its limit (0 or inf) where that is known, and NaN where the data leaves
    it open. Standard errors are NaN there, since the likelihood is not quadratic.

    Attributes:
        overflowed: (series,) a maximum whose parameters do not fit in floating point.
    """

    values: np.ndarray
    errors: np.ndarray
    overflowed: np.ndarray


def reported(estimates: Estimates) -> Reported:
    curves = estimates.curves
    with np.errstate(all="ignore"):
        values = _values(curves)
        errors = _standard_errors(estimates)
        total = values[-1]
        in_range = np.isfinite(values) & (errors > 0) & (errors < np.inf)
        at_maximum = estimates.finding == Finding.MAXIMUM
        overflowed = at_maximum & ~(in_range[:-1].all(axis=0) & (in_range[-1] | np.isinf(total)))
        regular = at_maximum & ~overflowed

        undetermined = (errors > _UNDETERMINED * np.abs(values)) | (overflowed & ~in_range)
        shown = np.where(~regular & undetermined, np.nan, values)
        # A parameter that is the total runs off with it.
        is_total = np.isclose(values, total, rtol=1e-5)
        shown[is_total & np.isinf(curves.remaining())] = np.inf
    shown[:, ~estimates.usable] = np.nan
    return Reported(shown, np.where(regular & np.isfinite(shown), errors, np.nan), overflowed)


def _values(curves: Curves) -> np.ndarray:
    total = curves.faults * (1 + curves.model.form.unfound(curves.shape, curves.span))
    return np.vstack([curves.parameters(), total])


def _standard_errors(estimates: Estimates) -> np.ndarray:
    """The delta method on the observed information, by central differences."""
    curves, form = estimates.curves, estimates.curves.model.form

    def change(
        step: np.ndarray, shape: np.ndarray | float, faults: np.ndarray | float
    ) -> np.ndarray:
        after, before = (
            _values(
                replace(curves, shape=curves.shape + h * shape, faults=curves.faults + h * faults)
            )
            for h in (step, -step)
        )
        is_rounding = np.abs(after - before) < 1e-14 * np.abs(after)
        return np.where(is_rounding, 0, after - before) / (2 * step)

    root = np.sqrt(curves.faults)
    errors = np.abs(change(_STEP * root, 0.0, root))
    bounds = np.array([form.lower, form.upper])[:, :, None]
    room = np.minimum(np.abs(curves.shape - bounds).min(axis=0), 1 + np.abs(curves.shape))
    for direction in estimates.spread:
        step = _STEP / np.fmax.reduce(np.abs(direction) / room, axis=0, initial=100 * _STEP)
        errors = np.hypot(errors, change(step, direction, 0.0))
    return errors
