"""Flags that several verbs share, other than those for reading input."""

from dataclasses import fields
from typing import Annotated

import typer

from srgm_jax.core.errors import unknown

Device = Annotated[
    str | None,
    typer.Option(metavar="NAME", help="cpu, gpu, gpu:1 and so on. Default: JAX's first device."),
]
Models = Annotated[
    str, typer.Option(metavar="A,B", help="Models by name, or all. `srgm models` lists them.")
]
Seed = Annotated[int, typer.Option(min=0, help="The seed of every random draw.")]


def check_table(name: str, result: type) -> None:
    """`--table` must name a field of the verb's result."""
    names = [field.name for field in fields(result)]
    if name not in names:
        raise unknown("table", name, names)
