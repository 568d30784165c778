"""Kernels that are a likelihood and priors alone."""

import math
from typing import ClassVar

import numpy as np
from scipy import stats

from clic.plugin import compiled
from clic.plugin.simple import SimpleKernel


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
