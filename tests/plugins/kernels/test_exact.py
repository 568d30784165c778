"""Powers and `adjust`, kernel by kernel, against the enumerated posterior of the partition of four rows."""

from functools import partial

import numpy as np
import pytest

import clic
from clic_plugins.kernels import Categorical, Counts, Gaussian, Regression, SpikeSlab, StudentT
from clic_plugins.schedules import Cycle, SplitMerge
from tests import enumeration
from tests.exact_cases import LIMIT, z_score
from tests.plugins.kernels import oracles
from tests.plugins.kernels.oracles import COMPLETE, COUNTS, EFFECT_SD, LEVELS, PAIR, ROWS

PRIOR = oracles.PRIOR | {"effect_sd": EFFECT_SD}
T = StudentT(3, collinear=False, **PRIOR)
MODELS = {
    "shared": (Gaussian("shared", **PRIOR), PAIR, partial(oracles.columns, shared=True)),
    "diagonal": (Gaussian("diagonal", **PRIOR), PAIR, oracles.columns),
    "selecting": (
        Gaussian("diagonal", select=True, inclusion_prior=(2, 1), **PRIOR),
        PAIR,
        partial(oracles.columns, select=True),
    ),
    "full": (Gaussian("full", **PRIOR), PAIR, oracles.matrices),
    "full, complete": (Gaussian("full", **PRIOR), COMPLETE, partial(oracles.matrices, values=COMPLETE)),
    "tied": (Gaussian("tied", **PRIOR), PAIR, partial(oracles.matrices, tied=True)),
    "t": (T, PAIR, partial(oracles.matrices, df=3)),
    "counts": (Counts(effect_sd=EFFECT_SD), COUNTS, oracles.counts),
    "categorical": (Categorical(0.8), LEVELS, oracles.levels),
    "centred": (
        Categorical(0.1, centred=True, concentration_sd=1, select=True, inclusion_prior=(2, 1)),
        LEVELS,
        partial(oracles.levels, centred=True, select=True),
    ),
    "regression": (
        Regression("x", standardize=False, noise="cluster"),
        PAIR[:, :1],
        partial(oracles.lines, own_noise=True),
    ),
    "view spike": (SpikeSlab("x", standardize=False), PAIR[:, :1], partial(oracles.lines, spike="view")),
    "cluster spike": (
        SpikeSlab("x", "cluster", standardize=False),
        PAIR[:, :1],
        partial(oracles.lines, spike="cluster"),
    ),
}


def worst_error(name, power, adjusted):
    kernel, values, model = MODELS[name]
    densities, partitions = model(np.random.default_rng(0), adjusted), enumeration.partitions(ROWS)
    prior = [enumeration.root_probability(np.bincount(each).tolist(), 1.5, ROWS) for each in partitions]
    exact = prior * np.exp([oracles.log_evidence(densities, each, power) for each in partitions])
    view = clic.View("y*", kernel, 1.5, ROWS, power=power, **({"adjust": "age"} if adjusted else {}))
    fit = clic.sample(
        clic.Model({"v": view}, rho="independent"),
        oracles.frame(values),
        schedule=Cycle([SplitMerge(2), "joint"]),
        draws=12_000,
        warmup=200,
        chains=2,
        seed=1,
    )
    labels, states, (i, j) = fit.labels.values[:, :, 0], np.array(partitions), np.triu_indices(ROWS, 1)
    together, expected = labels[..., i] == labels[..., j], exact @ (states[:, i] == states[:, j]) / exact.sum()
    scores = [z_score(together[..., pair], chance) for pair, chance in enumerate(expected)]
    return max(*scores, z_score(together.all(axis=-1), exact[0] / exact.sum()))


def cases(names, quick):
    return [name if name in quick else pytest.param(name, marks=pytest.mark.long) for name in names]


@pytest.mark.parametrize("name", cases(MODELS, ["shared", "diagonal", "full", "full, complete", "categorical"]))
def test_a_power_matches_enumeration(name):
    assert worst_error(name, 0.4, adjusted=False) < LIMIT


@pytest.mark.parametrize("name", cases(["shared", "selecting", "t", "tied", "counts", "cluster spike"], ["selecting"]))
def test_adjusting_under_a_power_matches_enumeration(name):
    assert worst_error(name, 0.6, adjusted=True) < LIMIT
