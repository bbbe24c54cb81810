"""A toy verb, which test_declaration.py puts into a copy of the package."""

from functools import partial
from typing import Annotated

from srgm_jax.core.errors import check_whole
from srgm_jax.verbs.declaration import Option, verb

_TOP = Option("N", "How many periods to list.", partial(check_whole, least=1, most=9))


@verb()
def busiest(source, top: Annotated[int, _TOP] = 1, **reading):
    """List the periods with most faults."""
    from srgm_jax import inspect

    table = inspect(source, **reading).reindex(columns=["project", "time", "faults"])
    return table.sort_values("faults", ascending=False, kind="stable").groupby("project").head(top)
