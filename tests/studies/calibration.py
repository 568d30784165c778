"""Simulation-based calibration.

Draw rho, partitions and data from the model, and then sample the posterior. The truth is one more draw from
that posterior, so its rank among independent draws of a right sampler is uniform, for any quantity.
"""

from typing import NamedTuple

import numpy as np
from arviz_stats.base import array_stats
from numpy.random import Generator
from scipy import stats

import clic
from clic_plugins.kernels import Gaussian
from clic_plugins.rho import GammaRho
from tests.studies import markdown
from tests.studies.running import Length, chain, each

# With the paper's sd of 1 the clusters barely differ, and the posterior stays too near the prior to test much.
MEAN_SD = 3.0
DRAWS, BINS = 99, 10  # Ranks run from 0 to 99, ten to a bin.
LEVEL = 0.01
# The scatters depend on the data. Without them a sampler that ignored the data would pass.
QUANTITIES = ("rho", "Clusters 1", "Clusters 2", "Rand index", "Scatter 1", "Scatter 2")


class Design(NamedTuple):
    """`rho` is the prior that the fit assumes. The truth always comes from Gamma(1, 1)."""

    schedule: str = "default"
    components: int | None = 5
    n: int = 50
    thin: int = 60
    rho: GammaRho = GammaRho(1, 1)

    @property
    def length(self) -> Length:
        return Length(10 * self.thin, DRAWS, self.thin)


class Ranks(NamedTuple):
    """Both are (replicate, quantity). `ess` is NaN where a quantity never moved."""

    ranks: np.ndarray
    ess: np.ndarray

    @property
    def p_values(self) -> np.ndarray:
        """Pearson's test of uniformity, for each quantity."""
        bins = self.ranks.T * BINS // (DRAWS + 1)
        return stats.chisquare([np.bincount(row, minlength=BINS) for row in bins], axis=1).pvalue

    @property
    def uniform(self) -> bool:
        return bool(self.p_values.min() > LEVEL / len(QUANTITIES))


def simulate(design: Design, rng: Generator) -> tuple[float, np.ndarray, np.ndarray]:
    """rho, and labels and data as (view, entity)."""
    rho = rng.gamma(1.0)
    labels = clic.prior.sample(design.n, rho, [1, 1], design.components, draws=1, seed=int(rng.integers(2**31)))[0]
    means = np.take_along_axis(rng.normal(0, MEAN_SD, labels.shape), labels, axis=1)
    return rho, labels, rng.normal(means, rng.gamma(1.0, size=(2, 1)) ** -0.5)


def scatter(labels: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The sum of squares within clusters, for each row of (draw, entity) labels."""
    together = labels[:, :, None] == labels[:, None, :]
    return ((values - together @ values / together.sum(axis=2)) ** 2).sum(axis=1)


def rank(truth: np.ndarray, draws: np.ndarray, rng: Generator) -> np.ndarray:
    """How many of the (draw, quantity) values lie below the truth, with ties broken at random."""
    tied = np.isclose(draws, truth, rtol=1e-10, atol=0)
    return ((draws < truth) & ~tied).sum(axis=0) + rng.integers(tied.sum(axis=0) + 1)


def _replicate(design: Design, seed: int, replicate: int) -> tuple[np.ndarray, list[float]]:
    rng = np.random.default_rng([seed, replicate])
    rho, labels, values = simulate(design, rng)
    kernel, data = Gaussian("shared", standardize=False, mean_sd=MEAN_SD), {"x1": values[0], "x2": values[1]}
    model = clic.Model({view: clic.View((view,), kernel, components=design.components) for view in data}, design.rho)
    fit = chain(model, data, design.length, int(rng.integers(2**31)), design.schedule)
    # Row 0 is the truth.
    stacked = np.concatenate([labels[None], fit.labels.values[0]])
    scatters = np.column_stack([scatter(stacked[:, v], values[v]) for v in range(2)])
    truth = np.array([rho, *(labels.max(axis=1) + 1), clic.partitions.rand_index(*labels), *scatters[0]])
    draws = np.column_stack([*(fit.posterior[name].values[0] for name in ("rho", "n_clusters", "rand")), scatters[1:]])
    return rank(truth, draws, rng), [_ess(column) for column in draws.T]


def _ess(draws: np.ndarray) -> float:
    if np.allclose(draws, draws[0], rtol=1e-10, atol=0):
        return np.nan
    return float(array_stats.ess(stats.rankdata(draws)[None], method="mean"))


def _ideal_ess(seed: int) -> np.ndarray:
    """The median and 5th percentile of the ESS estimate when draws are independent: so few make it noisy."""
    return np.quantile([_ess(draws) for draws in np.random.default_rng(seed).random((1000, DRAWS))], [0.5, 0.05])


def calibrate(design: Design, replicates: int, seed: int, cores: int = 1) -> Ranks:
    found = each(_replicate, [(design, seed, r) for r in range(replicates)], cores, f"Calibrating {design.schedule}")
    return Ranks(np.array([ranks for ranks, _ in found]), np.array([ess for _, ess in found]))


def report(n: int, thin: int, replicates: int, seed: int, cores: int) -> str:
    tests, sizes = [], []
    for schedule in ("default", "published"):
        for components in (5, None):
            design = Design(schedule, components, n, thin)
            found, label = calibrate(design, replicates, seed, cores), [f"`{schedule}`", str(components)]
            tests.append([*label, *(f"{p:.2g}" for p in found.p_values), "uniform" if found.uniform else "not uniform"])
            sizes.append([*label, *(markdown.numbers(q, 0) for q in np.nanquantile(found.ess, [0.5, 0.05], axis=0).T)])
    header = ["Schedule", "Components", *QUANTITIES]
    return markdown.section(
        "Calibration",
        f"{replicates:,} data sets of {n} entities a row. Chains: {design.length}.",
        f"P-values of Pearson's test on {BINS} bins of ranks. A row fails if one is below {LEVEL} / {len(QUANTITIES)}.",
        markdown.table([*header, "Ranks"], tests),
        f"Effective sample size of the {DRAWS} draws: the median and the 5th percentile over data sets. "
        f"Independent draws give {markdown.numbers(_ideal_ess(seed), 0)}.",
        markdown.table(header, sizes),
    )
