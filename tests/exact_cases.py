"""Fit the problems of `data/cases.json`, and compare the draws with their enumerated posteriors."""

import json
from pathlib import Path

import numpy as np

import clic
from clic_plugins.kernels import Categorical, Gaussian, Regression, SpikeSlab
from clic_plugins.rho import FixedRho, GammaRho, GridRho

CASES = json.loads((Path(__file__).parent / "data" / "cases.json").read_text())

# In standard errors. With some 40 comparisons a case, a right sampler fails one case in a few thousand.
LIMIT = 4.5
BATCHES = 100


def problem(case, kernel=None):
    views, data = {}, {}
    for v, view in enumerate(case["views"]):
        name = f"v{v}"
        data[name] = view["y"]
        if "x" in view:
            data[f"x{v}"] = view["x"]
        kernels = {
            "gaussian": Gaussian("shared", standardize=False),
            "regression": Regression(f"x{v}", intercept=False, standardize=False),
            "spike_slab": SpikeSlab(f"x{v}", standardize=False),
            "categorical": Categorical(),
        }
        chosen = kernel if kernel and v == 0 else kernels[view["kernel"]]
        if "known" in view:
            data[f"known{v}"] = view["known"]
        restrictions = {"clusters": view.get("clusters"), "known": f"known{v}" if "known" in view else None}
        views[name] = clic.View(name, chosen, view["gamma"], view["components"], **restrictions)
    ((kind, value),) = case["rho"].items()
    rho = GammaRho(*value) if kind == "gamma" else GridRho(value) if kind == "grid" else FixedRho(value)
    return clic.Model(views, rho), data


def z_score(draws, expected):
    """The error of a mean in batch-means standard errors, which are at least those of independent draws."""
    draws = np.asarray(draws, float).ravel()
    error = draws.reshape(BATCHES, -1).mean(axis=1).std(ddof=1) / np.sqrt(BATCHES)
    if 0 < expected < 1 and set(np.unique(draws)) <= {0, 1}:
        error = max(error, np.sqrt(expected * (1 - expected) / len(draws)), 1 / len(draws))
    return abs(draws.mean() - expected) / max(error, 1e-12)


def z_scores(fit, exact):
    scores = {"rho": z_score(fit.posterior["rho"], exact["rho_mean"])}
    for pair, (name, mean) in enumerate(exact["rand_mean"].items()):
        scores[f"rand {name}"] = z_score(fit.posterior["rand"][..., pair], mean)
    for v, view in enumerate(exact["views"]):
        labels, counts = fit.labels.values[:, :, v], fit.posterior["n_clusters"].values[..., v]
        for k, chance in enumerate(view["n_clusters"], 1):
            scores[f"view {v} has {k}"] = z_score(counts == k, chance)
        for i, j in zip(*np.triu_indices(labels.shape[-1], 1), strict=True):
            scores[f"view {v} joins {i}, {j}"] = z_score(labels[..., i] == labels[..., j], view["similarity"][i][j])
        if "null_probability" in view:
            scores["null"] = z_score(fit.posterior[f"v{v}_null"], view["null_probability"])
    return scores


def worst(case, schedule, draws=50_000, kernel=None):
    fit = clic.sample(*problem(case, kernel), schedule=schedule, draws=draws, warmup=500, chains=2, seed=1)
    scores = z_scores(fit, case["exact"])
    name = max(scores, key=scores.get)
    return scores[name], name
