"""A request can name a file of the server through any option that `Analysis.paths` leaves out."""

from os import PathLike
from pathlib import Path
from typing import Any, get_args, get_origin, get_type_hints

from pydantic import BaseModel, create_model

import srgm_jax
from srgm_jax.runs.analyses import ANALYSES, Analysis

# Text can hold a path too. These hold names, which are looked up and never opened.
NAMES = {
    *("models", "baselines", "methods", "method", "optimizer", "effort", "columns", "costs"),
    *("select", "model.name", "model.parameters", "model.shares", "model.rates"),
    *("previous.shares", "previous.rates", "events.project", "events.stratum"),
}


def open_to_paths(name, kind):
    """The keys at or under `name` whose annotation admits a path."""
    base = get_origin(kind) or kind
    is_class = isinstance(base, type)
    if is_class and issubclass(base, BaseModel):
        fields = base.model_fields.items()
        return {key for n, f in fields for key in open_to_paths(f"{name}.{n}", f.annotation)}
    if kind in (Any, object) or (is_class and issubclass(base, PathLike)):
        return {name}
    if kind is str:
        return {name} - NAMES
    return {key for inner in get_args(kind) for key in open_to_paths(name, inner)}


def unlisted(analysis, verb):
    """An option counts by its own type and by the verb's, which may be wider."""
    hints, found = get_type_hints(verb) if verb else {}, set()
    for name, option in analysis.options.model_fields.items():
        is_setting = analysis.settings and name in analysis.settings.model_fields
        found |= open_to_paths(name, option.annotation)
        found |= open_to_paths(name, None if is_setting else hints.get(name))
    return found - set(analysis.paths)


def test_every_option_that_admits_a_path_is_listed():
    found = {name: unlisted(each, getattr(srgm_jax, name, None)) for name, each in ANALYSES.items()}
    assert {name: keys for name, keys in found.items() if keys} == {}


def test_a_new_option_that_admits_a_path_is_found():
    def verb(
        listed: Path,
        anything: Any,
        text: str,
        several: list[Path] | None,
        models: str | PathLike[str],
        level: float,
    ): ...

    # As for `plans`, the option's own type may be narrower than the verb's.
    kinds = dict.fromkeys(get_type_hints(verb), (float, 0))
    analysis = Analysis("example", create_model("Options", **kinds), verb, paths=("listed",))
    assert unlisted(analysis, verb) == {"anything", "text", "several", "models"}
