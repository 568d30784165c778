"""Every kind of plugin in plain Python. As a program, it uses those that its arguments name and prints a digest."""

import hashlib
import sys

import attrs
import numpy as np

import clic
from clic.plugin import Loss, RhoUpdater, Schedule, engine
from tests.problems import small_table
from tests.testing.plain_kernel import PlainNormal


@attrs.frozen
class PlainRho(RhoUpdater):
    def start(self, n, rng):
        return 1.0

    def update(self, data, rho, roots, n, rng):
        return rng.gamma(1 + roots, 1 / (1 - np.log(rng.beta(rho, n))))


def _count(chain, data, start, stop):
    return float(stop - start)


@attrs.frozen
class PlainSchedule(Schedule):
    """It calls the engine back, which calls a plain task and the bundled schedule."""

    def prepare(self, problem):
        return {"count": _count, "steps": [clic.plugin.resolve("joint", Schedule)]}

    def step(self, chain, data, rng):
        assert engine.for_chunks(chain, data.count, data, len(chain.entities)) == len(chain.entities)
        engine.run_step(chain, data.steps[0], rng)


@attrs.frozen
class PlainLoss(Loss):
    def term(self, proportions, n):
        return -proportions * np.log2(proportions)

    @staticmethod
    def combine(settings, rows, columns, cells, out):
        out[:] = cells - np.minimum(rows, columns)


def use(kind):
    view = clic.View("y", PlainNormal() if kind == "kernel" else "gaussian")
    model = clic.Model({"a": view, "b": clic.View("x", "gaussian")}, **({"rho": PlainRho()} if kind == "rho" else {}))
    schedule = {"schedule": PlainSchedule(), "kernel": "default"}.get(kind, "joint")
    fit = clic.sample(model, small_table(), draws=10, warmup=5, chains=1, seed=0, schedule=schedule, progress=False)
    result = fit.partition("a", loss=PlainLoss()) if kind == "loss" else fit.posterior["rho"]
    return hashlib.sha256(np.asarray(result).tobytes()).hexdigest()


if __name__ == "__main__":
    print(*map(use, sys.argv[1:]))
