"""Each kernel's model on four rows, written again in NumPy and SciPy, and the posterior that follows from it.

A model draws its parameters from the prior many times, and gives the (draw, component, row) log densities of the
observed values. Averaging the powered likelihood over the draws gives each partition's evidence.
"""

import numpy as np
import pandas as pd
from scipy import special, stats

DRAWS, ROWS = 120_000, 4
PAIR = np.array([[-1.5, 0.3], [np.nan, 1.0], [0.8, -0.4], [1.6, np.nan]])
COMPLETE = np.nan_to_num(PAIR, nan=-0.9)
COUNTS = np.array([[0.0], [2], [9], [14]])
LEVELS = np.array([[0, 0], [0, 1], [0, -1], [1, 2]])
AGE, X = np.array([31.0, 58, 40, 66]), np.array([0.4, -1.2, 1.5, 0.7])
PRIOR = {"standardize": False, "mean": 0.3, "mean_sd": 1.5, "precision_shape": 2, "precision_rate": 0.9}
EFFECT_SD = 0.7


def shifts(rng, columns, adjusted, sd=EFFECT_SD):
    """(draw, 1, row, column)"""
    return adjusted * rng.normal(0, sd, (DRAWS, 1, 1, columns)) * stats.zscore(AGE)[:, None]


def selected(rng, own):
    """(draw, component, column, ...) parameters, with some columns given those of component 0 throughout."""
    included = rng.random((DRAWS, 1, own.shape[2])) < rng.beta(2, 1, (DRAWS, 1, 1))
    return np.where(included.reshape(*included.shape, *[1] * (own.ndim - 3)), own, own[:, :1])


def columns(rng, adjusted, shared=False, select=False):
    sd = rng.gamma(2, 1 / 0.9, (DRAWS, 1, 1) if shared else (DRAWS, ROWS, 2)) ** -0.5
    mean = 0.3 + 1.5 * (1 if shared else sd) * rng.normal(size=(DRAWS, ROWS, 2))
    if select:
        mean, sd = np.moveaxis(selected(rng, np.stack([mean, sd], axis=-1)), -1, 0)
    return np.nansum(stats.norm.logpdf(PAIR - shifts(rng, 2, adjusted), mean[:, :, None], sd[:, :, None]), axis=-1)


def matrices(rng, adjusted, values=PAIR, df=np.inf, tied=False):
    count = 1 if tied else ROWS
    halves = rng.normal(size=(DRAWS, count, 2, 5)) / np.sqrt(1.8)
    precision = halves @ halves.mT
    a, b, c = precision[..., 0, 0], precision[..., 0, 1], precision[..., 1, 1]
    variances, correlation = np.stack([c, a], axis=-1) / (a * c - b * b)[..., None], -b / np.sqrt(a * c)
    first, other = rng.normal(size=(2, DRAWS, ROWS))
    mean = 0.3 + 1.5 * np.sqrt(variances) * np.stack(
        [first, correlation * first + np.sqrt(1 - correlation**2) * other], -1
    )
    z = (values - shifts(rng, 2, adjusted) - mean[:, :, None]) / np.sqrt(variances[:, :, None])
    seen = ~np.isnan(values)
    size, r = seen.sum(axis=1), correlation[..., None] * seen.all(axis=1)
    z = np.where(seen, z, 0.0)
    squares = (z[..., 0] ** 2 - 2 * r * z[..., 0] * z[..., 1] + z[..., 1] ** 2) / (1 - r * r)
    tails = squares / 2 if df == np.inf else (df + size) / 2 * np.log1p(squares / df)
    return -tails - (np.log(variances) @ seen.T + np.log(1 - r * r)) / 2


def counts(rng, adjusted):
    rate = rng.exponential((COUNTS.sum() + 0.5) / 4.5, (DRAWS, ROWS, 1))
    size = 1 / (0.3 * rng.lognormal(0, 1.5, (DRAWS, 1, 1)))
    mean, y = rate * np.exp(shifts(rng, 1, adjusted)[..., 0]), COUNTS[:, 0]
    common = special.gammaln(y + size) - special.gammaln(size)
    return common + y * np.log(mean / (mean + size)) - size * np.log1p(mean / size)


def levels(rng, _adjusted, centred=False, select=False):
    by_column = []
    for codes in LEVELS.T:
        shapes = np.full(codes.max() + 1, 0.8)
        if centred:
            shares = (np.bincount(codes[codes >= 0]) + 0.5) / ((codes >= 0).sum() + 0.5 * len(shapes))
            shapes = 2 * shares * (len(shares) - 1) / (1 - shares @ shares) * rng.lognormal(0, 1, (DRAWS, 1, 1))
        gammas = rng.gamma(shapes, size=(DRAWS, ROWS, shapes.shape[-1])) + 1e-300
        by_column.append(np.log(gammas / gammas.sum(axis=-1, keepdims=True))[..., codes] * (codes >= 0))
    own = np.stack(by_column, axis=2)
    return (selected(rng, own) if select else own).sum(axis=2)


def lines(rng, adjusted, own_noise=False, spike=None):
    sd = rng.gamma(1, 1, (DRAWS, ROWS if own_noise else 1, 1)) ** -0.5
    intercept, slope = rng.normal(size=(2, DRAWS, ROWS, 1))
    if spike:
        slope *= rng.random((DRAWS, ROWS if spike == "cluster" else 1, 1)) < rng.random((DRAWS, 1, 1))
    return np.nan_to_num(
        stats.norm.logpdf(PAIR[:, 0] - shifts(rng, 1, adjusted, 1.0)[..., 0], intercept + slope * X, sd)
    )


def frame(values):
    table = pd.DataFrame(np.where(values == -1, np.nan, values)).add_prefix("y")
    return table.assign(age=AGE, x=X)


def log_evidence(densities, partition, power):
    """Averaged over rotations of the components too, which lessens the Monte Carlo error."""
    turned = (np.array(partition) + np.arange(ROWS)[:, None]) % ROWS
    return np.log(np.exp(power * densities[:, turned, np.arange(ROWS)].sum(axis=-1)).mean())
