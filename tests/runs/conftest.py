import pytest

import srgm_jax

NIGHTLY = """
store = "store"
inputs = "bugs.csv"
models = "exponential"
shard_size = 4
[analyses]
fit = {}
forecast = { horizon = 3, draws = 20 }
"""


@pytest.fixture(scope="session")
def portfolio():
    return srgm_jax.simulate(24, periods=(15, 30), seed=3)


@pytest.fixture
def config(tmp_path, portfolio):
    """A config of six shards, whose store is beside it."""
    portfolio.to_csv(tmp_path / "bugs.csv", index=False)
    (tmp_path / "nightly.toml").write_text(NIGHTLY)
    return tmp_path / "nightly.toml"


@pytest.fixture(scope="session")
def undisturbed(tmp_path_factory, portfolio):
    """The folder of that config's first run."""
    folder = tmp_path_factory.mktemp("undisturbed")
    portfolio.to_csv(folder / "bugs.csv", index=False)
    (folder / "nightly.toml").write_text(NIGHTLY)
    return srgm_jax.run(folder / "nightly.toml").folder


@pytest.fixture
def own_catalogue(monkeypatch):
    """Models that the test adds are gone after it."""
    from srgm_jax.catalogue import registry

    monkeypatch.setattr(registry, "_models", dict(registry._models))
