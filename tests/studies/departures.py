"""The evidence for each departure from the paper. docs/paper.md explains them."""

import math

import numpy as np

import clic
from clic_plugins.rho import FixedRho, GammaRho
from tests.studies import five_entities, lower_bound, markdown, methods, reference
from tests.studies.running import Length, chain, mean_and_error
from tests.studies.scenarios import SCENARIOS, inputs, truth

BATCHES = 100


def _sampled(model: clic.Model, schedule: str, draws: int, seed: int) -> list[str]:
    """Each quantity's mean, with a standard error from batch means."""
    fit = chain(model, five_entities.DATA, Length(500, draws, 1), seed, schedule)
    batches = np.array_split(five_entities.quantities(fit.labels.values[0]), BATCHES)
    return [markdown.means(column) for column in np.array([batch.mean(axis=0) for batch in batches]).T]


def _enumerated(prior: five_entities.Prior, components: tuple[int, int]) -> list[str]:
    return [markdown.numbers(mean) for mean in five_entities.posterior_means(prior, components)]


def label_step(draws: int, seed: int) -> str:
    gammas, components = (1, 1), (5, 5)
    model = five_entities.model(GammaRho(1, 1), gammas, components)
    rows = [
        ["Enumeration", *_enumerated(five_entities.clic_prior(None, gammas, components), components)],
        *([f"`{schedule}`", *_sampled(model, schedule, draws, seed)] for schedule in ("default", "joint", "published")),
    ]
    note = f"Five entities, rho ~ Gamma(1, 1), gamma = 1, 5 components, {draws:,} draws."
    return markdown.section("The label step", note, markdown.table(["Method", *five_entities.QUANTITIES], rows))


def dependence(length: Length | None, seed: int) -> str:
    rows = []
    for name in ("two_view_case2_eta045", "dimension_n200_d10"):
        scenario = SCENARIOS[name]
        data = reference.data_set(scenario, seed)
        row = [name, markdown.numbers(clic.partitions.rand_index(truth(data, "x1"), truth(data, "x2")))]
        for schedule in ("default", "published"):
            fit = chain(methods.model(scenario, data, "exact"), data, length or scenario.length, seed, schedule)
            row.append("{:.3f} ± {:.3f}".format(*mean_and_error(fit, "rand[x1 ~ x2]")))
        rows.append(row)
    note = f"The Rand index between the views, and its posterior mean, on {reference.origin()}."
    return markdown.section("Dependence", note, markdown.table(["Scenario", "Truth", "Exact", "`published`"], rows))


def fixed_rho(draws: int, seed: int) -> str:
    rho, gammas, components = 0.5, (3, 2), (4, 3)
    symmetric = five_entities.symmetric_prior(rho, gammas, components)
    rows = [
        ["Enumeration of the model", *_enumerated(five_entities.clic_prior(rho, gammas, components), components)],
        ["`FixedRho`", *_sampled(five_entities.model(FixedRho(rho), gammas, components), "default", draws, seed)],
        ["Enumeration under the supplement's weights", *_enumerated(symmetric, components)],
    ]
    note = f"Five entities, rho = {rho}, gammas {gammas}, components {components}, {draws:,} draws."
    return markdown.section("Fixed rho", note, markdown.table(["Method", *five_entities.QUANTITIES], rows))


def printed_n_clusters(n: int, rho: float, gamma: float) -> np.ndarray:
    """P(K = 1), ..., P(K = n) by the paper's formula, in which w roots have weight rho^w."""
    given_roots = [np.pad(clic.prior.n_clusters(w, math.inf, gamma), (0, n - w)) for w in range(1, n + 1)]
    return np.average(given_roots, axis=0, weights=rho ** np.arange(1.0, n + 1))


def printed_rand(rho: float, gamma: float, components: int) -> float:
    """The finite model's expected Rand index, with the supplement's kappa."""
    rest, nu = 1 - 1 / components, 1 / (1 + rho)
    kappa = (rest / (gamma + 1) + 1 / components**2) ** 2 + (rest * gamma / (gamma + 1)) ** 2
    return nu + (1 - nu) * kappa


def n_clusters(draws: int, seed: int) -> str:
    n, rho, gamma = 5, 2.0, 1.0
    counts = clic.prior.sample(n, rho, gamma, draws=draws, seed=seed)[:, 0].max(axis=1) + 1
    rows = [
        ["Simulation of the urn", *(markdown.means(counts == k, 4) for k in range(1, n + 1))],
        ["`prior.n_clusters`", *(markdown.numbers(p, 4) for p in clic.prior.n_clusters(n, rho, gamma))],
        ["The paper's formula", *(markdown.numbers(p, 4) for p in printed_n_clusters(n, rho, gamma))],
    ]
    header = ["Method", *(f"P(K = {k})" for k in range(1, n + 1))]
    note = f"n = {n}, rho = {rho:g}, gamma = {gamma:g}, {draws:,} draws."
    return markdown.section("The number of clusters", note, markdown.table(header, rows))


def expected_rand(draws: int, seed: int) -> str:
    rho, rows = 2.0, []
    for gamma, components in ((1, 5), (1, 10), (3, 5), (3, 10)):
        labels = clic.prior.sample(2, rho, gamma, components, draws=draws, seed=seed)
        together = labels[:, :, 0] == labels[:, :, 1]
        formulas = clic.prior.expected_rand(rho, gamma, components), printed_rand(rho, gamma, components)
        simulated = markdown.means(together[:, 0] == together[:, 1])
        rows.append([str(gamma), str(components), simulated, *map(markdown.numbers, formulas)])
    header = ["gamma", "Components", "Simulation of the urn", "`prior.expected_rand`", "The paper's formula"]
    return markdown.section("The expected Rand index", f"rho = {rho:g}, {draws:,} draws.", markdown.table(header, rows))


def point_estimate(length: Length | None, seed: int) -> str:
    """A posterior so diffuse that the expected VI and its approximation disagree."""
    scenario, view = SCENARIOS["regression_case1"], "x2"
    data = reference.data_set(scenario, seed)
    fit = chain(methods.model(scenario, data, "independent"), inputs(data), length or scenario.length, seed)
    draws, similarity = fit.labels.sel(view=view).values, fit.similarity(view).to_numpy()
    estimates = {"`Fit.partition`": fit.partition(view).to_numpy(), "The paper's": lower_bound.estimate(similarity)}
    rows = [
        [
            title,
            str(len(set(labels))),
            markdown.numbers(clic.partitions.expected_loss(labels, draws)),
            markdown.numbers(lower_bound.approximate_vi(labels, similarity)),
            markdown.numbers(clic.partitions.adjusted_rand_index(labels, truth(data, view))),
        ]
        for title, labels in estimates.items()
    ]
    header = ["Estimate", "Clusters", "Expected VI", "Its approximation", "ARI with the truth"]
    note = f"View {view} of {scenario.name} under `Independent`, on {reference.origin()}."
    return markdown.section("Point estimates", note, markdown.table(header, rows))
