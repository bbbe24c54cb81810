from srgm_jax.cli.inputs import Out, deliver


def command(out: Out = None) -> None:
    """List the growth models, with their parameters and formulas."""
    from srgm_jax.catalogue.registry import models

    deliver(models(), out)
