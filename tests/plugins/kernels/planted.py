"""Simulated tables with known clusters, and a kernel bound to one, for tests and benchmarks."""

import numpy as np
import pandas as pd

import clic
from clic.engine.binding import BoundPart
from clic.model.inputs import select_tables
from clic.model.plan import make_plan


def bound_part(kernel, data, components=20, **settings):
    """A kernel on the columns "y" of `data`, at its starting values, ready for calls."""
    model = clic.Model({"v": clic.View("y", kernel, **settings)})
    part = BoundPart(make_plan(model, select_tables(model, data)).parts["v"][0], components)
    part.reset()
    return part


def cloud(n, size, missing, rng):
    """One correlated t population, with 4 degrees of freedom."""
    values = rng.normal(size=(n, size)) @ (np.eye(size) + 0.3) / np.sqrt(rng.chisquare(4, (n, 1)) / 4)
    return np.where(rng.random(values.shape) < missing, np.nan, values)


def four_batches(seed, counts=False, n=360, width=4):
    """Three groups in four batches, which lie twice as far apart as the groups do and hold them in unequal shares.

    Returns the table, the groups, and the (batch, column) shifts.
    """
    rng = np.random.default_rng(seed)
    truth, batch = np.arange(n) % 3, rng.integers(4, size=n)
    batch = np.where(rng.random(n) < 0.2, truth, batch)
    # Rows of an orthogonal matrix are sqrt(2) apart.
    centres, shifts = (np.linalg.qr(rng.normal(size=(width, width))).Q * gap / np.sqrt(2) for gap in (6, 12))
    if counts:
        shifts = shifts / 3
        values = rng.negative_binomial(20, 20 / (20 + 60 * np.exp(centres[truth] / 3 + shifts[batch])))
    else:
        values = centres[truth] + shifts[batch] + rng.normal(size=(n, width))
    return pd.DataFrame(values).add_prefix("y").assign(batch=np.array(list("abcd"))[batch]), truth, shifts[:4]


def mutations(seed):
    """Three subtypes, with four drivers each among 200 genes that are otherwise hit in 2% of the samples."""
    chance, truth = np.full((3, 200), 0.02), np.arange(300) % 3
    for k in range(3):
        chance[k, 4 * k : 4 * k + 4] = 0.8
    return (np.random.default_rng(seed).random((300, 200)) < chance[truth]).astype(int), truth
