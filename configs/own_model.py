"""A model of your own: srgm --plugin configs/own_model.py fit configs/data/ds1.csv"""

import srgm_jax


def hyperbolic(t, a, half_time):
    """Half of the a faults are found by half_time."""
    return a * t / (half_time + t)


srgm_jax.add_model(hyperbolic)
