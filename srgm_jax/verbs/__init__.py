"""The verbs that analyse data: a module for each, found without being listed.

A module imports the library only inside its functions, so that `srgm --help` stays quick.
"""

import pkgutil
from importlib import import_module

from srgm_jax.verbs.declaration import Verb


def declared() -> dict[str, Verb]:
    """Every verb, by name."""
    names = (module.name for module in pkgutil.iter_modules(__path__))
    functions = (getattr(import_module(f"{__name__}.{name}"), name, None) for name in names)
    return {each.verb.name: each.verb for each in functions if each and hasattr(each, "verb")}
