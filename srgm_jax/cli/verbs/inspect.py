"""`srgm inspect`."""

from typing import Any

from srgm_jax.cli.inputs import Inputs, Out, deliver, reads_input


@reads_input
def command(inputs: Inputs, reading: dict[str, Any], out: Out = None) -> None:
    """Show the series as they were read, before any fitting."""
    from srgm_jax.data.read import inspect

    deliver(inspect(inputs, **reading), out)
