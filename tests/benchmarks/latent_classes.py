"""Coverage and bias in simulated latent class studies: `python -m tests.benchmarks.latent_classes [studies] [n]`.

Three classes answer six yes/no items, with an entropy near 0.6. Age and sex predict the class
and three outcomes, and the survey weights favour the old.
"""

import sys
import warnings

import numpy as np
import pandas as pd
from scipy import optimize, special

import clic

ITEMS = np.where([[1, 1, 1, 1, 1, 1], [1, 1, 1, 0, 0, 0], [0, 0, 0, 0, 0, 0]], 0.78, 0.22)
LOG_ODDS = np.array([[0, -0.8, -0.2], [0, 0.6, 1.0], [0, 0.8, -0.8]])  # (intercept, age and sex; class)
EFFECTS = np.array([0, 0.5, 1.0])  # of the class on an outcome


def population(rng, n):
    covariates = pd.DataFrame({"age": rng.normal(size=n), "sex": rng.choice(["f", "m"], n)})
    design = np.column_stack([np.ones(n), covariates["age"], covariates["sex"] == "m"])
    chances = special.softmax(design @ LOG_ODDS, axis=1)
    return covariates, design[:, 1:] @ [0.7, -0.4], chances, np.where(covariates["age"] > 0, 3.0, 1.0)


def outcomes_of(rng, linear):
    times, ends = rng.weibull(1.5, len(linear)) * np.exp(-linear / 1.5), rng.uniform(0, 3, len(linear))
    return {
        "numeric": linear + rng.exponential(size=len(linear)) - 1,
        "categorical": rng.logistic(linear) > 0,
        "survival": (np.minimum(times, ends), times < ends),
    }


def _covers(table, truth):
    return np.mean((table["lower"].to_numpy() <= np.ravel(truth)) & (np.ravel(truth) <= table["upper"].to_numpy()))


def study(seed, n=1000, with_outcomes=True):
    rng = np.random.default_rng([5, seed])
    covariates, shifts, chances, weights = population(rng, n)
    classes = (np.log(chances) + rng.gumbel(size=chances.shape)).argmax(axis=1)
    items = pd.DataFrame(np.where(rng.random((n, 6)) < ITEMS[classes], "yes", "no")).add_prefix("item")
    model = clic.Model({"v": clic.View("item*", clusters=3)})
    fit = clic.sample(model, items, chains=1, warmup=300, draws=300, thin=5, seed=seed, cores=1, progress=False)
    yes = fit.profiles("v").filter(like="=yes", axis=0)
    gaps = yes["mean"].to_numpy().reshape(3, 1, 6) - ITEMS
    true = optimize.linear_sum_assignment((gaps**2).sum(axis=2))[1]  # each cluster's class
    _, all_shifts, all_chances, all_weights = population(np.random.default_rng(0), 100_000)
    found = {
        "entropy": 1 - special.entr(fit.membership("v").to_numpy()).sum() / n / np.log(3),
        "coverage: prevalences": _covers(fit.prevalence("v"), all_chances.mean(axis=0)[true]),
        "coverage: item probabilities": _covers(yes, ITEMS[true]),
        "coverage: weighted prevalences": _covers(
            fit.prevalence("v", weights), np.average(all_chances, 0, all_weights)[true]
        ),
    }
    first = int(true.argmin())
    truth = LOG_ODDS[:, np.delete(true, first)].T
    for name, own in (("log odds", None), ("weighted log odds", weights)):
        table = fit.regress("v", covariates, own, reference=first)
        found[f"coverage: {name}"] = _covers(table, truth)
        ratios = (table["log_odds"].to_numpy().reshape(2, 3) / truth)[np.argsort(np.delete(true, first)), 1:]
        found[f"relative bias: {name}"] = ratios.mean() - 1
        if own is None:
            found |= {
                f"relative bias: class {k + 1}, {covariates.columns[t]}": ratios[k, t] - 1 for k, t in np.ndindex(2, 2)
            }
    if not with_outcomes:
        return found
    own, contrasts = weights if seed % 2 else None, EFFECTS[true[1:]] - EFFECTS[true[0]]
    linear = EFFECTS[true] + all_shifts[:, None]
    for kind, values in outcomes_of(rng, shifts + EFFECTS[classes]).items():
        answer = fit.associate("v", values, adjust=covariates, weights=own)
        table = answer.table.xs(True, level="level") if kind == "categorical" else answer.table
        if kind == "survival":
            grid = np.linspace(0, table["horizon"].iloc[0], 50)
            each = np.trapezoid(np.exp(-np.exp(linear[:20_000, :, None]) * grid**1.5), grid)
        else:
            each = linear if kind == "numeric" else special.expit(linear)
        means = np.average(each, 0, None if own is None else all_weights[: len(each)])
        found[f"coverage: adjusted {kind}"] = _covers(table, means)
        found[f"coverage: its {answer.contrasts.columns[0]}"] = _covers(
            answer.contrasts, contrasts if kind == "numeric" else np.exp(contrasts)
        )
        found[f"{kind}: P(differs) > 0.95"] = answer.probability > 0.95
    for kind, values in outcomes_of(rng, shifts).items():
        answer = fit.associate("v", values, adjust=covariates, weights=own)
        found[f"only confounded {kind}: P(differs) > 0.95"] = answer.probability > 0.95
    return found


def studies(count, *arguments):
    with warnings.catch_warnings(action="ignore", category=clic.ClicWarning):
        return pd.DataFrame([study(seed, *arguments) for seed in range(count)])


if __name__ == "__main__":
    table = studies(*(map(int, sys.argv[1:]) if sys.argv[1:] else [200]))
    print(table.astype(float).agg(["mean", "sem"]).T.round(3).to_string())
