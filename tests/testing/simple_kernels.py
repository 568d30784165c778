"""Kernels that are a likelihood and priors alone."""

import math
from typing import ClassVar

import numpy as np
from scipy import stats

from clic.plugin import SimpleKernel, compiled


class Weibull(SimpleKernel):
    priors: ClassVar = {"shape": stats.lognorm(0.5), "scale": stats.lognorm(1)}

    def log_likelihood(self, time, event, shape, scale):
        log_z = shape * np.log(time / scale)
        return event * (np.log(shape / time) + log_z) - np.exp(log_z)

    def simulate(self, rng, shape, scale):
        time, end = scale * rng.weibull(shape), rng.exponential(3, scale.shape)
        return np.minimum(time, end), time < end


class Normal(SimpleKernel):
    def priors(self, y):
        return {"mean": stats.norm(y.mean(), 2 * y.std()), "sd": stats.lognorm(1, scale=y.std() / 2)}

    def log_likelihood(self, y, mean, sd):
        return -np.log(sd * math.sqrt(2 * math.pi)) - ((y - mean) / sd) ** 2 / 2

    def simulate(self, rng, mean, sd):
        return rng.normal(mean, sd)


class CompiledNormal(Normal):
    @staticmethod
    @compiled
    def log_likelihood(y, mean, sd):
        return -math.log(sd * math.sqrt(2 * math.pi)) - ((y - mean) * (1 / sd)) ** 2 / 2


class SharedNormal(CompiledNormal):
    shared = ("sd",)


class CompiledWeibull(Weibull):
    @staticmethod
    @compiled
    def log_likelihood(time, event, shape, scale):
        log_z = shape * math.log(time / scale)
        return event * (math.log(shape / time) + log_z) - math.exp(log_z)


def separated_groups(groups, columns, size, seed=0):
    """Unit normal groups whose centres are about 5 apart in a column, and their labels."""
    rng, truth = np.random.default_rng(seed), np.repeat(np.arange(groups), size)
    centres = 5.0 * np.array([rng.permutation(groups) for _ in range(columns)]).T
    values = centres[truth] + rng.normal(size=(len(truth), columns))
    return {f"y{j}": column for j, column in enumerate(values.T)}, truth
