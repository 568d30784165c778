"""The two-step estimator of Bakk and Kuha (2018), for models that tie the clusters to variables outside the fit.

The first step is the fit. The second holds the clusters' parameters as drawn, and maximises a likelihood in which each
entity's cluster is summed out. So no label is taken for certain, and no outside variable changes what a cluster is.
"""

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import optimize, special

from clic.answers.outside import Study
from clic.compiled.bundle import Bundle
from clic.errors import ClicError, warn
from clic.model.plan import Plan
from clic.results.likelihood import log_density
from clic.results.progress import steps
from clic.results.sample import Sample

# From parameters and (entity, cluster) evidence, each entity's log likelihood and its (entity, parameter) gradient.
Objective = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]

PRIOR_SD = 10.0  # of every parameter, on a standardized scale. It only keeps an estimate finite under separation.


class Evidence(NamedTuple):
    """What the data say of each entity's cluster, under each draw's parameters.

    Attributes:
        chances: (draw, entity, cluster) probabilities, given the entity's data in the view.
        shares: (draw, cluster) probabilities before those data.
    """

    chances: np.ndarray
    shares: np.ndarray

    def likelihoods(self, rows: np.ndarray) -> np.ndarray:
        """(draw, row, cluster), up to a factor for each row."""
        return self.chances[:, rows] / self.shares[:, None].clip(1e-12).astype(np.float32)

    def unmixed(self, rows: np.ndarray) -> np.ndarray:
        """Bolck, Croon and Hagenaars' weights. Their expectation is 1 for a row's true cluster, and otherwise 0."""
        inverses = [np.linalg.pinv(own.T @ own.astype(float)) * own.sum(axis=0, dtype=float) for own in self.chances]
        return self.chances[:, rows] @ np.array(inverses, np.float32)


def _densities(sample: Sample, plan: Plan, view: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Each draw's labels, and its (component, entity) log densities as the sampler had them."""
    name, parts = list(plan.parts.items())[view]
    data, known = [Bundle(part.prepared.data) for part in parts], np.flatnonzero(plan.known(name) >= 0)
    streams = [sample.params(view, position, part) for position, part in enumerate(parts)]
    for labels, size, *params in zip(sample.labels(view), sample.read("n_components")[:, view], *streams, strict=True):
        logs = np.zeros((size, len(labels)))
        for part, fixed, drawn in zip(parts, data, params, strict=True):
            logs += part.table.power * log_density(part, fixed, drawn, size)
        logs[:, known] = np.where(np.arange(size)[:, None] == labels[known], 0, -np.inf)
        yield labels, logs


def evidence(sample: Sample, plan: Plan, views: Iterable[int], clusters: np.ndarray, count: int) -> Evidence:
    """From the densities in `views`. `clusters` has the sample's (draw, entity) labels, numbered as in the estimate.

    A cluster's density is the mixture of its members' components.
    """
    sizes = np.array([np.bincount(own, minlength=count) for own in clusters])
    logs = np.repeat(np.log(sizes + 1e-300).astype(np.float32)[:, None], clusters.shape[1], axis=1)
    for view in views:
        draws = zip(steps(range(len(sample)), "Finding the likelihoods"), _densities(sample, plan, view), strict=True)
        for draw, (labels, densities) in draws:
            members = np.bincount(labels.astype(int) * count + clusters[draw], minlength=len(densities) * count)
            mixtures = members.reshape(-1, count) / sizes[draw].clip(1)
            used = mixtures.any(axis=1)
            logs[draw] += np.log(np.exp(densities[used] - densities[used].max(axis=0)).T @ mixtures[used] + 1e-300)
    return Evidence(special.softmax(logs, axis=2), sizes / clusters.shape[1])


class Estimate(NamedTuple):
    """`covariance` allows for both steps. `curvature` is minus the Hessian, and `height` the maximum."""

    mean: np.ndarray
    covariance: np.ndarray
    curvature: np.ndarray
    height: float


def log_shares(logits: np.ndarray) -> np.ndarray:
    """From log odds against a first class, along the last axis."""
    return special.log_softmax(np.concatenate([np.zeros((*logits.shape[:-1], 1)), logits], axis=-1), axis=-1)


def outer(design: np.ndarray, residuals: np.ndarray) -> np.ndarray:
    """Each entity's gradient for (term, response) coefficients, flat."""
    return (design[:, :, None] * residuals[:, None]).reshape(len(design), -1)


def mixed(design: np.ndarray, coefficients: np.ndarray, likelihoods: np.ndarray) -> tuple[np.ndarray, ...]:
    """Under a multinomial logit for the cluster: each entity's log likelihood, gradient and chances."""
    prior = np.exp(log_shares(design @ coefficients.reshape(design.shape[1], -1)))
    joint = prior * likelihoods + 1e-300
    total = joint.sum(axis=1, keepdims=True)
    chances = joint / total
    return np.log(total[:, 0]), outer(design, (chances - prior)[:, 1:]), chances


def jacobian(function: Callable[[np.ndarray], np.ndarray], at: np.ndarray) -> np.ndarray:
    """(parameter, ...), by central differences."""
    return np.array([(function(at + step) - function(at - step)) / 2e-4 for step in 1e-4 * np.eye(len(at))])


def maximise(
    objective: Objective, given: np.ndarray, weights: np.ndarray, free: np.ndarray
) -> tuple[np.ndarray, float]:
    """The best parameters, of which those that are not `free` are 0; and the value there."""

    def loss(parameters: np.ndarray) -> tuple[float, np.ndarray]:
        values, scores = objective(parameters, given)
        pull = parameters / PRIOR_SD**2
        return pull @ parameters / 2 - weights @ values, (pull - weights @ scores) * free

    options = {"ftol": 1e-13, "gtol": 1e-5, "maxcor": 30, "maxiter": 2_000}
    found = optimize.minimize(loss, np.zeros(len(free)), jac=True, method="L-BFGS-B", options=options)
    return found.x, -found.fun


def estimate(objective: Objective, given: np.ndarray, weights: np.ndarray, size: int, sandwich: bool) -> Estimate:
    """`given` is (draw, entity, cluster), and the `weights` have mean 1.

    The maximum is found for the draws' mean evidence, and one Newton step from there gives each draw's. The variance
    of those is the first step's share of the error. The second's is the inverse curvature, or its `sandwich`.
    """
    central = given.mean(axis=0, dtype=float)
    best, height = maximise(objective, central, weights, np.ones(size))

    def slope(parameters: np.ndarray, own: np.ndarray = central) -> np.ndarray:
        return weights @ objective(parameters, own)[1] - parameters / PRIOR_SD**2

    hessian = jacobian(slope, best)
    values, vectors = np.linalg.eigh(-(hessian + hessian.T) / 2)
    values = np.maximum(values, PRIOR_SD**-2)
    covariance = inverse = (vectors / values) @ vectors.T
    if sandwich:
        scores, n = weights[:, None] * objective(best, central)[1], len(weights)
        covariance = inverse @ (scores.T @ scores * n / max(n - size, 1) + np.eye(size) / PRIOR_SD**2) @ inverse
    moves = np.array([slope(best, own) for own in given]) @ inverse
    spread = moves - moves.mean(axis=0)
    return Estimate(best, covariance + spread.T @ spread / len(moves), (vectors * values) @ vectors.T, height)


def interval(mean: np.ndarray, variance: np.ndarray, level: float, shares: bool = False) -> dict[str, np.ndarray]:
    """Wald's. For `shares` it is on the logit scale."""
    reach = special.ndtri((1 + level) / 2) * np.sqrt(np.maximum(variance, 0))
    if not shares:
        return {"mean": mean, "lower": mean - reach, "upper": mean + reach}
    inside = mean.clip(1e-12, 1 - 1e-12)
    centre, reach = special.logit(inside), reach / (inside * (1 - inside))
    lower, upper = special.expit(centre - reach), special.expit(centre + reach)
    return {"mean": mean, "lower": np.minimum(lower, mean), "upper": np.maximum(upper, mean)}


# What predicts membership of a cluster, and the clusters' shares of a weighted population.

_UNBOUNDED = 2.5  # a standard error, in log odds for a level or a standard deviation, that only the prior limits


def _estimate(likelihoods: np.ndarray, study: Study) -> Estimate:
    def objective(coefficients: np.ndarray, own: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        values, scores, _ = mixed(study.design, coefficients, own)
        return values, scores

    size = len(study.terms) * (likelihoods.shape[2] - 1)
    return estimate(objective, likelihoods, study.weights, size, study.weighted)


def regress(likelihoods: np.ndarray, study: Study, reference: int, level: float) -> pd.DataFrame:
    """`likelihoods` are (draw, row, cluster)."""
    if len(clusters := pd.RangeIndex(likelihoods.shape[2])) == 1:
        raise ClicError("The estimate has one cluster, so there is no membership to predict. Set View(clusters=2).")
    others = np.delete(np.arange(len(clusters)), reference)
    found = _estimate(likelihoods[..., np.r_[reference, others]], study)
    to_units = np.kron(study.to_units, np.eye(len(others)))
    ends = interval(to_units @ found.mean, ((to_units @ found.covariance) * to_units).sum(axis=1), level)
    table = pd.DataFrame(ends).rename(columns={"mean": "log_odds"})
    is_open = np.diag(np.linalg.inv(found.curvature)) > _UNBOUNDED**2
    table.loc[is_open & (table["log_odds"] > 0), "upper"] = np.inf
    table.loc[is_open & (table["log_odds"] <= 0), "lower"] = -np.inf
    terms, places = np.divmod(np.arange(len(table)), len(others))
    table.index = pd.MultiIndex([clusters[others], study.terms], [places, terms], names=["cluster", "term"])
    if is_open.any():
        cluster, term = table.index[is_open].tolist()[-1]
        warn(
            f"The data put no bound on {is_open.sum()} log odds, such as that of {term!r} for cluster {cluster}. "
            "Either the term separates the clusters, or is nearly collinear with others, or too few entities have it. "
            "Those intervals are open, and their estimates mean little. Leave the term out, or pool its levels."
        )
    return table.iloc[np.argsort(places, kind="stable")]


def weighted_prevalence(likelihoods: np.ndarray, study: Study, level: float) -> pd.DataFrame:
    def shares(logits: np.ndarray) -> np.ndarray:
        return np.exp(log_shares(logits))

    if likelihoods.shape[2] == 1:
        return pd.DataFrame(1.0, [0], ["mean", "lower", "upper"])
    found = _estimate(likelihoods, study)
    slopes = jacobian(shares, found.mean)
    variances = (slopes * (found.covariance @ slopes)).sum(axis=0)
    return pd.DataFrame(interval(shares(found.mean), variances, level, shares=True))
