from typing import Annotated, Any

import typer

from srgm_jax.cli import terminal
from srgm_jax.cli.forecasting import Draws, Level, show_messages
from srgm_jax.cli.inputs import Inputs, Out, deliver, reads_input
from srgm_jax.cli.options import Device, Models, Seed


@reads_input
def command(
    inputs: Inputs,
    reading: dict[str, Any],
    models: Models = "all",
    level: Level = 0.9,
    out: Out = None,
    method: Annotated[str, typer.Option(metavar="NAME", help="profile or bootstrap.")] = "profile",
    overdispersion: Annotated[
        bool,
        typer.Option(
            "--overdispersion/--poisson", help="Widen for counts that scatter more than Poisson's."
        ),
    ] = True,
    draws: Draws = 500,
    seed: Seed = 0,
    device: Device = None,
) -> None:
    """Give a confidence interval for each parameter of each model."""
    from srgm_jax.inference.intervals import intervals

    table = intervals(
        inputs,
        models,
        level=level,
        method=method,
        overdispersion=overdispersion,
        draws=draws,
        seed=seed,
        device=device,
        **reading,
    )
    if out:
        deliver(table, out)
        return
    terminal.show(table[["project", "model", "parameter", "estimate", "lower", "upper"]])
    terminal.say(f"\n{100 * level:g}% intervals by the {method} method.")
    show_messages(table)
