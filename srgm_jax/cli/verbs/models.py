from srgm_jax.cli import terminal
from srgm_jax.cli.inputs import Out, deliver


def command(out: Out = None) -> None:
    """List the growth models, with their parameters and formulas."""
    from srgm_jax.catalogue.registry import models

    table = models()
    if out:
        deliver(table, out)
        return
    for row in table.itertuples():
        terminal.say(f"{row.model} ({row.parameters})")
        if row.formula:
            terminal.say(f"    H(t) = {row.formula}")
        terminal.say(f"    {row.description}")
