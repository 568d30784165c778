"""Small problems that many tests share, and a comparison of whole fits."""

import numpy as np
import pandas as pd
import xarray as xr

import clic


def small_table(n=60, seed=0):
    """Two well-separated groups, of two thirds and one third; the second view swaps every tenth entity."""
    rng = np.random.default_rng(seed)
    first = (np.arange(n) % 3 == 0).astype(int)
    second = np.where(np.arange(n) % 10 == 0, 1 - first, first)
    columns = {"x": 100 + 40 * first + 3 * rng.normal(size=n), "y": -5 * second + 0.4 * rng.normal(size=n)}
    return pd.DataFrame(columns | {"first": first, "second": second}, pd.Index([f"e{i}" for i in range(n)], name="who"))


def small_model(components=(5, None), **arguments):
    views = {"a": clic.View("x", "gaussian", 1, components[0]), "b": clic.View("y", "gaussian", 1, components[1])}
    return clic.Model(views, **arguments)


def assert_same_draws(first, second):
    for name in ("posterior", "labels", "parameters", "sample_stats"):
        xr.testing.assert_identical(getattr(first, name), getattr(second, name))
