"""Simulated tables whose clusters are known, under the default call.

Usage: python -m tests.benchmarks.known_groups [SEEDS]

Each case gives one view's values and the true labels. It holds at an ARI of 0.85 (where there is one group, when 95%
of the entities share a cluster), with at most two clusters too many.
"""

import sys
import warnings

import numpy as np
from sklearn.metrics import adjusted_rand_score

import clic

THIRDS = np.arange(300) % 3


def shallow_counts(rng):
    """About one count a gene; ten markers a type."""
    rate = np.repeat(0.6 * rng.lognormal(0, 0.5, (1, 100)), 3, axis=0)
    for k in range(3):
        rate[k, 10 * k : 10 * k + 10] *= 6
    return rng.poisson(rate[THIRDS]), THIRDS


def uneven_depth(rng):
    """The same, with depths that differ tenfold and have nothing to do with the type."""
    rate = np.repeat(2 * rng.lognormal(0, 0.5, (1, 100)), 3, axis=0)
    for k in range(3):
        rate[k, 10 * k : 10 * k + 10] *= 6
    return rng.poisson(rate[THIRDS] * rng.lognormal(0, 0.7, (300, 1))), THIRDS


def sparse_mutations(rng):
    """Four drivers a subtype, among rare passengers."""
    chance = np.full((3, 200), 0.02)
    for k in range(3):
        chance[k, 4 * k : 4 * k + 4] = 0.8
    return (rng.random((300, 200)) < chance[THIRDS]).astype(int), THIRDS


def word_counts(rng):
    """Short documents of six topics, each with its own bursts."""
    truth = np.arange(180) % 6
    topics = 0.6 * rng.dirichlet(np.full(500, 0.5)) + 0.4 * rng.dirichlet(np.full(500, 0.05), 6)
    return np.array([rng.multinomial(rng.integers(40, 200), rng.dirichlet(100 * topics[k])) for k in truth]), truth


def seven_point_items(rng):
    centres = 4 + 1.4 * rng.choice([-1, 0, 1], size=(3, 8))
    return np.clip(np.round(centres[THIRDS] + 0.875 * rng.normal(size=(300, 8))), 1, 7), THIRDS


def forty_groups(rng):
    truth = np.arange(1200) % 40
    return rng.normal(size=(40, 60))[truth] + 0.6 * rng.normal(size=(1200, 60)), truth


def shapes_of_any_size(rng):
    """Body measurements: overall size varies far more than the proportions that tell the groups apart."""
    shapes = 1 + 0.08 * np.array([[1, 0, -1, 0], [-1, 1, 0, 0], [0, -1, 1, 0]])
    return rng.uniform(10, 30, (300, 1)) * shapes[THIRDS] * rng.normal(1, 0.015, (300, 4)), THIRDS


def field_notes(rng):
    """Clear groups, rounded, with a slip of the decimal point in 3% of the cells."""
    truth = np.arange(900) % 3
    values = np.array([[24, 42, 20], [38, 110, 22], [18, 15, 15]])[truth] * rng.lognormal(0, 0.1, (900, 3))
    return np.round(values * rng.choice([1, 10, 0.1], values.shape, p=[0.97, 0.015, 0.015])), truth


def one_skewed_group(rng):
    return rng.lognormal(0, 0.5, (1000, 3)), np.zeros(1000)


def one_heavy_tailed_group(rng):
    return rng.standard_t(4, (1000, 3)), np.zeros(1000)


def a_rare_group(rng):
    """2% of the entities, well apart: whatever suppresses false clusters must keep this one."""
    truth = np.repeat([0, 1], [980, 20])
    return rng.normal(size=(1000, 3)) + 6 * truth[:, None], truth


CASES = [
    shallow_counts, uneven_depth, sparse_mutations, word_counts, seven_point_items, forty_groups,
    shapes_of_any_size, field_notes, one_skewed_group, one_heavy_tailed_group, a_rare_group,
]  # fmt: skip


def holds(case, seed, **lengths):
    values, truth = case(np.random.default_rng(seed))
    with warnings.catch_warnings(action="ignore"):
        fit = clic.sample(
            clic.Model({"x": clic.View("x")}, rho="independent"), {"x": values}, seed=1, progress=False, **lengths
        )
    labels = fit.partition("x").to_numpy()
    figure = adjusted_rand_score(truth, labels) if truth.any() else np.mean(labels == 0)
    print(f"{case.__name__:24} {figure:.2f} in {labels.max() + 1} clusters", flush=True)
    return figure >= (0.85 if truth.any() else 0.95) and labels.max() <= truth.max() + 2


if __name__ == "__main__":
    seeds = range(int(sys.argv[1]) if len(sys.argv) > 1 else 5)
    sys.exit(sum(not holds(case, seed) for case in CASES for seed in seeds))
