"""The models by name: the built-in ones, and those that a user adds."""

import inspect
import re
import runpy
from collections.abc import Callable, Sequence
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np

from srgm_jax.catalogue import classic, derived, lifetimes, truncated
from srgm_jax.catalogue.model import Model
from srgm_jax.core.errors import InputError, unknown

if TYPE_CHECKING:
    import pandas as pd

Models = str | Model | Sequence[str | Model]

BUILT_IN = tuple(
    value
    for family in (classic, lifetimes, truncated)
    for value in vars(family).values()
    if isinstance(value, Model)
)

_models = {model.name: model for model in BUILT_IN}
_NAME = re.compile(r"[a-z][a-z0-9_]*")


def resolve(models: Models = "all") -> tuple[Model, ...]:
    """Models from "all", "a,b", a `Model`, or a list of those; each once, in the order given."""
    chosen: list[Model] = []
    for item in [models] if isinstance(models, str | Model) else models:
        if isinstance(item, Model):
            chosen.append(item)
            continue
        for name in filter(None, (part.strip().lower() for part in str(item).split(","))):
            if name != "all" and name not in _models:
                raise unknown("model", name, [*_models, "all"])
            chosen.extend(_models.values() if name == "all" else [_models[name]])
    if not chosen:
        raise InputError("No model was named. Give names such as exponential,weibull, or all.")
    return tuple({model.name: model for model in chosen}.values())


def add_model(
    mean_value: Callable[..., Any],
    parameters: Sequence[str] | None = None,
    *,
    name: str | None = None,
    real: Sequence[str] = (),
    example: Sequence[float] | None = None,
) -> Model:
    """Check a model and add it to the catalogue, where every verb finds it by name.

    Args:
        mean_value: `H(t, *parameters)`, written with `jax.numpy`. It must be 0 at t = 0, never
            fall, and have a parameter that scales it.
        parameters: the parameters' names; by default those of the function's arguments.
        name: by default the function's. Adding a name again replaces the earlier model.
        real: the parameters that may be negative. All others are positive.
        example: valid values to check the model at, if numbers between 0 and 1 are not.
    """
    name = name or getattr(mean_value, "__name__", "")
    if not _NAME.fullmatch(name) or name == "all" or any(name == m.name for m in BUILT_IN):
        raise InputError(
            f"{name!r} cannot name a new model. Pass a `name` of lower-case letters, digits and "
            "underscores that no built-in model has."
        )
    names = tuple(parameters or list(inspect.signature(mean_value).parameters)[1:])
    if not 1 <= len(set(names)) == len(names) <= derived.MOST_PARAMETERS:
        raise InputError(
            f"Model {name!r} needs 1 to {derived.MOST_PARAMETERS} parameters after the time, "
            f"each with its own name, but has {list(names)}."
        )
    for stranger in set(real) - set(names):
        raise unknown("parameter", stranger, names)
    is_real = np.array([parameter in real for parameter in names])
    values = np.linspace(0.83, 0.37, len(names)) if example is None else np.array(example, float)
    if values.shape != is_real.shape or not (is_real | (values > 0)).all():
        raise InputError(
            f"The example of model {name!r} needs a value for each of {list(names)}, positive "
            "unless the parameter is listed in `real`."
        )
    form = derived.derive(name, mean_value, is_real, values)
    description = (inspect.getdoc(mean_value) or "Your own model").splitlines()[0]
    _models[name] = Model(name, mean_value, names, form, "", description)
    return _models[name]


def load_plugin(path: str | PathLike[str]) -> None:
    """Run a Python file that calls `add_model`."""
    try:
        runpy.run_path(str(path))
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"Cannot load the plugin {path}: {error!r}. Mend that file.") from error


def models() -> "pd.DataFrame":
    """The catalogue: `model`, `parameters`, `formula` and `description`."""
    import pandas as pd

    rows = [(m.name, ", ".join(m.parameters), m.formula, m.description) for m in _models.values()]
    return pd.DataFrame(rows, columns=["model", "parameters", "formula", "description"])
