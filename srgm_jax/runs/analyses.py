"""A verb's declaration as a step of a run: plain options in, and named tables out.

A table has the same columns and types for every shard, also when it is empty.
"""

import inspect
from collections.abc import Mapping
from dataclasses import dataclass
from pkgutil import resolve_name
from typing import Annotated, Any

from pydantic import Field, create_model

from srgm_jax import verbs
from srgm_jax.core.settings import Names, Section
from srgm_jax.core.tables import Tables
from srgm_jax.forecasting.study import Study
from srgm_jax.inference.fit_table import series_tables
from srgm_jax.verbs.declaration import SAME, Argument, Verb, arguments, named_tables


@dataclass(frozen=True)
class Analysis:
    """One verb.

    Attributes:
        keys: its arguments that a config or a request can give, by their names there.
        settings: the schema of its `config`, if it has one.
        options: the schema of those keys and of the tables of its settings.
    """

    verb: Verb
    keys: Mapping[str, Argument]
    settings: type[Section] | None
    options: type[Section]

    @classmethod
    def of(cls, verb: Verb) -> "Analysis":
        offered = (each for each in arguments(verb.function) if each.option.as_key is not None)
        keys = {each.option.key or each.name: each for each in offered}
        settings = resolve_name(verb.settings) if verb.settings else None
        fields: dict[str, Any] = {key: _field(each) for key, each in keys.items()}
        options = create_model(f"{verb.name}_options", __base__=settings or Section, **fields)
        return cls(verb, keys, settings, options)

    @property
    def paths(self) -> list[str]:
        """The keys that hold file paths. Each is None or a tuple of strings."""
        return [key for key, each in self.keys.items() if each.option.names_files]

    def given(self, options: Section) -> dict[str, Any]:
        """The verb's arguments."""
        given = {each.name: getattr(options, key) for key, each in self.keys.items()}
        if self.settings:
            # Some verbs tell a key that was given from one left at its default.
            own = options.model_fields_set & set(self.settings.model_fields)
            given["config"] = {name: getattr(options, name) for name in own}
        return given

    def run(self, source: Any, options: Section, reading: Mapping[str, Any] = {}) -> Tables:
        """The tables of one shard. `reading` is for what the verb itself reads from files."""
        work = self.verb.in_run or self.verb.function
        return named_tables(self.verb.name, work(source, **self.given(options), **reading))


def _field(argument: Argument) -> tuple[Any, Any]:
    _, own, default, option = argument
    # Strictly, so that `draws = true` is not taken for 1.
    kind: Any = Annotated[own, Field(strict=True)] if option.as_key is SAME else option.as_key
    if option.names_files:
        kind = Names
    return (
        kind | None if default is None else kind,
        ... if default is inspect.Parameter.empty else default,
    )


def series(study: Study, **reading: Any) -> Tables:
    """The data itself, which the report plots."""
    return series_tables(study.portfolio)


ANALYSES = {verb.name: Analysis.of(verb) for verb in (Verb(series), *verbs.declared().values())}
