"""Are a fit's answers calibrated? `python -m tests.benchmarks.answers [DATA SETS] [STUDY ...]`; 200 by default.

Each study is a function of a seed that simulates one data set, fits it briefly and returns its outcomes by name. The
table has each outcome's mean over the data sets.
"""

import sys
import warnings

import numpy as np
import pandas as pd

import clic
from clic_plugins.kernels import Gaussian

N = 200


def fitted(data, kernels=None, seed=0, draws=200, **settings):
    """A view for each first letter of the columns' names."""
    names = dict.fromkeys(name[0] for name in data)
    views = {v: clic.View(f"{v}*", (kernels or {}).get(v, "gaussian"), components=5, **settings) for v in names}
    return clic.sample(clic.Model(views), data, draws=draws, warmup=200, thin=2, chains=1, seed=seed, progress=False)


def paper_case(rng, copied, variance=0.45):
    """The second label copies the first with this probability: 2/3 in the paper's case 2, and 0 in its case 3."""
    first = rng.integers(2, size=N)
    second = np.where(rng.random(N) < copied, first, rng.integers(2, size=N))
    return pd.DataFrame(
        {"a": rng.normal(2 * first - 1, 0.2**0.5), "b": rng.normal(2 * second - 1, variance**0.5)}
    ), second


def independence(seed):
    rng = np.random.default_rng([1, seed])
    apart, linked = (fitted(paper_case(rng, copied)[0], seed=seed) for copied in (0, 2 / 3))
    null, real = (fit.independence("a", "b").probability for fit in (apart, linked))
    return {
        "independent labels: P(dependent) > 0.95": null < 0.05,
        "independent labels: P(independent)": null,
        "case 2: P(dependent) > 0.95": real < 0.05,
    }


def gradient(seed):
    """The paper's case 2 has real groups, which overlap. Two noisy measures of one normal quantity have none."""
    rng = np.random.default_rng([5, seed])
    size = rng.normal(size=(N, 1))
    tables = {
        "real groups": paper_case(rng, 2 / 3)[0],
        "one gradient": pd.DataFrame(rng.normal(size, 0.3, (N, 2)), columns=["a", "b"]),
    }
    said = {name: fitted(data, seed=seed, draws=50).summary().warnings for name, data in tables.items()}
    return {f"{name}: warned": "gradient" in " ".join(each) for name, each in said.items()}


def _covers(table, truth):
    return np.mean((table["lower"] <= truth) & (truth <= table["upper"]))


def associate(seed):
    """In the view whose groups overlap, so that one label in fourteen is wrong."""
    rng = np.random.default_rng([2, seed])
    data, groups = paper_case(rng, 0)
    fit = fitted(data, seed=seed)
    sizes = fit.partition("b").value_counts()
    group_of = pd.Series(groups).groupby(fit.partition("b")).mean().round()[sizes.index[sizes >= 20]].sort_index()

    def variables(effect):
        times, ends = rng.exponential(1 / (1 + 2 * effect * groups)), rng.uniform(0, 3, N)
        return {
            "numeric": rng.normal(1.5 * effect * groups),
            "categorical": rng.random(N) < 0.25 + 0.5 * effect * groups,
            "survival": (np.minimum(times, ends), times < ends),
        }

    found = {"the estimate has both groups": (resolved := group_of.nunique() == 2)}
    for kind, values in variables(0).items():
        found[f"unrelated {kind}: P(differs) > 0.95"] = fit.associate("b", values).probability > 0.95
    for kind, values in variables(1).items():
        answer = fit.associate("b", values)
        table = (answer.table.xs(True, level="level") if kind == "categorical" else answer.table).loc[group_of.index]
        rate = 1 + 2 * group_of
        truth = {"numeric": 1.5 * group_of, "categorical": 0.25 + 0.5 * group_of}.get(kind)
        truth = -np.expm1(-rate * table["horizon"]) / rate if truth is None else truth
        found |= {
            f"{kind}: coverage": _covers(table, truth) if resolved else np.nan,
            f"{kind}: P(differs) > 0.95": answer.probability > 0.95,
        }
    return found


def impute(seed):
    """Three correlated columns, one of them skewed. A tenth of the cells are hidden, and a tenth of the rows."""
    rng = np.random.default_rng([3, seed])
    data, groups = paper_case(rng, 2 / 3)
    values = 4 * groups[:, None] + rng.normal(size=(N, 1)) + 0.6 * rng.normal(size=(N, 3))
    values[:, 2] += rng.gamma(2, 0.5, N)
    rows = np.broadcast_to(rng.random((N, 1)) < 0.1, values.shape)
    cells = (rng.random(values.shape) < 0.1) & ~rows
    data = data[["a"]].join(pd.DataFrame(np.where(rows | cells, np.nan, values)).add_prefix("b"))
    filled = fitted(data, {"b": Gaussian("full")}, seed).impute("b")
    inside = ((filled.lower <= values) & (values <= filled.upper)).to_numpy()
    errors, naive = (np.square(each.to_numpy() - values) for each in (filled.mean, data.iloc[:, 1:].mean()))
    return {
        "cells: coverage": inside[cells].mean(),
        "whole views: coverage": inside[rows].mean(),
        "cells: error, over column means'": (errors[cells].mean() / naive[cells].mean()) ** 0.5,
    }


def compare(seed):
    """Two groups whose three columns are correlated (0.5) in one data set, and uncorrelated in the other."""
    rng, found = np.random.default_rng([4, seed]), {}
    for truth, shared in (("full", 1), ("shared", 0)):
        values = 4 * rng.integers(2, size=(N, 1)) + shared * rng.normal(size=(N, 1)) + rng.normal(size=(N, 3))
        data = pd.DataFrame(values).add_prefix("a")
        table = clic.compare({form: fitted(data, {"a": Gaussian(form)}, seed, 100) for form in ("shared", "full")})
        found[f"{truth} covariance: ranked first"] = table.index[0] == truth
    return found


STUDIES = {each.__name__: each for each in (independence, gradient, associate, impute, compare)}


def outcomes(study, data_sets):
    with warnings.catch_warnings(action="ignore", category=clic.ClicWarning):
        return pd.DataFrame([study(seed) for seed in range(data_sets)]).mean()


if __name__ == "__main__":
    count = int(sys.argv[1]) if sys.argv[1:] else 200
    for name in sys.argv[2:] or STUDIES:
        print(f"{name}, {count} data sets\n{outcomes(STUDIES[name], count).round(3).to_string()}\n", flush=True)
