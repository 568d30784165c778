"""The losses from their textbook definitions, sharing nothing with the package."""

import itertools
import math

import numpy as np

from clic_plugins.losses import NVI, VI, Binder, Fold, OneMinusARI

TABLE_LOSSES = [VI(), VI(0.5), VI(1.6), Binder(), Binder(0.5), Binder(1.5), NVI(), OneMinusARI()]
FOLDS = [Fold(), Fold(0.6)]


def entropy(labels):
    return -sum(math.log2(labels.count(label) / len(labels)) for label in labels) / len(labels)


def loss_of(loss, draw, estimate):
    draw, estimate = list(draw), list(estimate)
    n = len(draw)
    if isinstance(loss, VI | NVI):
        joint = entropy(list(zip(draw, estimate, strict=True)))
        split, joined = joint - entropy(draw), joint - entropy(estimate)
        if isinstance(loss, VI):
            return loss.a * split + (2 - loss.a) * joined
        return (split + joined) / joint if joint else 0.0
    pairs = [(draw[i] == draw[j], estimate[i] == estimate[j]) for i, j in itertools.combinations(range(n), 2)]
    both, split, joined, neither = (pairs.count(kind) for kind in itertools.product([True, False], repeat=2))
    if isinstance(loss, Binder):
        return (loss.a * split + (2 - loss.a) * joined) * 2 / n**2
    if not split and not joined:
        return 0.0
    scale = (both + split) * (split + neither) + (both + joined) * (joined + neither)
    return 1 - 2 * (both * neither - split * joined) / scale


def expected(loss, estimate, draws, distances=None):
    draws = np.asarray(draws).tolist()
    if not isinstance(loss, Fold):
        return sum(loss_of(loss, draw, estimate) for draw in draws) / len(draws)
    mean = {
        (i, j): sum(each[draw[i], draw[j]] for draw, each in zip(draws, distances, strict=True)) / len(draws)
        for i, j in itertools.combinations(range(len(estimate)), 2)
    }
    average = sum(mean.values()) / len(mean)
    omega = loss.omega or average / (1 - average)
    return sum(d if estimate[i] == estimate[j] else omega * (1 - d) for (i, j), d in mean.items())


def hellinger(means):
    """(draw, component, component), between unit-variance normals with the means (draw, component)."""
    return np.sqrt(1 - np.exp(-((means[:, :, None] - means[:, None, :]) ** 2) / 8))
