"""A Gaussian written as a `SimpleKernel`, beside the bundled one: effective samples per CPU second, and recovery."""

import time
import warnings

import numpy as np
from sklearn.metrics import adjusted_rand_score

import clic
from clic_plugins.kernels import Gaussian
from tests.benchmarks.common import effective_size
from tests.testing.simple_kernels import CompiledNormal, Normal, separated_groups


def overlapping_views(n, seed):
    """Two views of two columns each, with three groups that overlap and mostly agree."""
    rng, centres = np.random.default_rng(seed), np.array([[0, 0], [3, 0], [0, 3]])
    first = rng.integers(3, size=n)
    second = np.where(rng.random(n) < 0.8, first, rng.integers(3, size=n))
    values = np.hstack([centres[first], centres[second]]) + rng.normal(size=(n, 4))
    return dict(zip(["a1", "a2", "b1", "b2"], values.T, strict=True))


def timed(model, data, **arguments):
    clic.sample(model, data, draws=1, warmup=0, chains=1, progress=False)
    began = time.process_time()
    return clic.sample(model, data, cores=1, seed=0, progress=False, **arguments), time.process_time() - began


def main():
    warnings.simplefilter("ignore", clic.ClicWarning)
    for n in (200, 1000):
        rates = []
        for kernel in (Gaussian("diagonal"), CompiledNormal()):
            model = clic.Model({view: clic.View(f"{view}*", kernel) for view in "ab"})
            fit, seconds = timed(model, overlapping_views(n, 0), draws=2500, warmup=250, chains=2)
            watched = fit.posterior["rand"].values[..., 0], fit.posterior["n_clusters"].values[..., 0]
            rates.append(np.array([effective_size(each) for each in watched]) / seconds)
            print(
                f"n = {n}, {type(kernel).__name__}: {seconds:.1f} s; ESS a second {rates[-1].round()} (Rand, clusters)"
            )
        print(f"n = {n}: ratios {(rates[1] / rates[0]).round(2)}")
    data, truth = separated_groups(12, 20, 40)
    for kernel in (CompiledNormal(), Normal()):
        fit, seconds = timed(clic.Model({"y": clic.View("y*", kernel)}), data, draws=50, warmup=100, chains=2)
        score = adjusted_rand_score(truth, fit.partition("y"))
        counts = fit.posterior["n_clusters"].values[:, -1, 0]
        print(f"12 groups in 20 columns, {type(kernel).__name__}: {counts} clusters, ARI {score:.2f}, {seconds:.1f} s")


if __name__ == "__main__":
    main()
