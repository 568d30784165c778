"""The methods that are compared, each scored against a data set's true partitions."""

from typing import NamedTuple

import pandas as pd

import clic
from clic.partitions import adjusted_rand_index
from clic_plugins.kernels import Mixed, Regression
from clic_plugins.rho import GammaRho, Independent
from tests.studies import em, lower_bound, telescoping
from tests.studies.running import Length, chain, mean_and_error
from tests.studies.scenarios import Scenario, columns, inputs, truth

TITLES = {"exact": "Exact", "published": "`published`", "independent": "Independent", "shared": "Shared", "em": "EM"}
TELESCOPING = {"t_hdp": "t-HDP", "t_hdp_same_kernel": "t-HDP, same kernel"}


class Details(NamedTuple):
    """What a comparison with another sampler needs. `rand` is between the first two views."""

    lower_bound_ari: list[float]
    rand: float
    rand_error: float
    rho: float
    rho_error: float


class Outcome(NamedTuple):
    ari: list[float]
    details: Details | None = None


def model(scenario: Scenario, data: pd.DataFrame, method: str) -> clic.Model:
    blocks = {view: (tuple(columns(data, view)), kernel) for view, kernel in scenario.views.items()}
    if method == "shared":
        everything = tuple(name for names, _ in blocks.values() for name in names)
        view = clic.View(everything, Mixed(tuple(blocks.values())), components=scenario.components)
        return clic.Model({"all": view}, Independent())
    views = {view: clic.View(*block, components=scenario.components) for view, block in blocks.items()}
    if method == "t_hdp":
        return telescoping.as_in_the_paper(views)
    if method == "t_hdp_same_kernel":
        return clic.Model(views, GammaRho(1, 1), "telescoping")
    return clic.Model(views, Independent() if method == "independent" else GammaRho(1, 1))


def _em_ari(scenario: Scenario, data: pd.DataFrame, view: str, seed: int) -> float:
    kernel, values = scenario.views[view], data[columns(data, view)].to_numpy()
    if isinstance(kernel, Regression):
        labels = em.regression(inputs(data)[kernel.on[0]].to_numpy(), values[:, 0], seed)
    else:
        labels = em.gaussian(values, seed)
    return adjusted_rand_index(labels, truth(data, view))


def _details(fit: clic.Fit, data: pd.DataFrame) -> Details:
    estimates = {view: lower_bound.estimate(fit.similarity(view).to_numpy()) for view in fit.views}
    ari = [adjusted_rand_index(labels, truth(data, view)) for view, labels in estimates.items()]
    return Details(ari, *mean_and_error(fit, "rand[x1 ~ x2]"), *mean_and_error(fit, "rho"))


def score(
    scenario: Scenario, data: pd.DataFrame, method: str, length: Length, seed: int, detailed: bool = False
) -> Outcome:
    if method == "em":
        return Outcome([_em_ari(scenario, data, view, seed) for view in scenario.views])
    schedule = "published" if method == "published" else "default"
    fit = chain(model(scenario, data, method), inputs(data), length, seed, schedule)
    ari = [
        adjusted_rand_index(fit.partition("all" if method == "shared" else view), truth(data, view))
        for view in scenario.views
    ]
    return Outcome(ari, _details(fit, data) if detailed and method in ("exact", "published") else None)
