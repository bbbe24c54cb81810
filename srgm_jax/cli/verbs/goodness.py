from typing import Any

from srgm_jax.cli import terminal
from srgm_jax.cli.forecasting import Draws, show_messages
from srgm_jax.cli.inputs import Inputs, Out, deliver, reads_input
from srgm_jax.cli.options import Device, Models, Seed


@reads_input
def command(
    inputs: Inputs,
    reading: dict[str, Any],
    models: Models = "all",
    out: Out = None,
    draws: Draws = 199,
    seed: Seed = 0,
    device: Device = None,
) -> None:
    """Test whether each model fits, and whether the counts are overdispersed."""
    from srgm_jax.inference.goodness import goodness

    table = goodness(inputs, models, draws=draws, seed=seed, device=device, **reading)
    if out:
        deliver(table, out)
        return
    shown = table[["project", "model", "assessment", "distance_p", "dispersion", "dispersion_p"]]
    terminal.show(shown, decimals={"distance_p": 3, "dispersion": 2, "dispersion_p": 3})
    terminal.say(
        "\nA small distance p rejects the shape, and a small dispersion p the Poisson law."
    )
    show_messages(table[table["distance_p"].isna()])
