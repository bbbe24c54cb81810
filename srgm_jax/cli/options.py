"""Flags that several verbs share, other than those for reading input."""

from typing import Annotated

import typer

Device = Annotated[
    str | None,
    typer.Option(metavar="NAME", help="cpu, gpu, gpu:1 and so on. Default: JAX's first device."),
]
Models = Annotated[
    str, typer.Option(metavar="A,B", help="Models by name, or all. `srgm models` lists them.")
]
Seed = Annotated[int, typer.Option(min=0, help="The seed of every random draw.")]
