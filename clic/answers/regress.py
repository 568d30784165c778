"""What predicts membership of a cluster, and the clusters' shares of a weighted population. See `two_step`."""

import numpy as np
import pandas as pd

from clic.answers import two_step
from clic.answers.covariates import Study
from clic.errors import ClicError, warn

_UNBOUNDED = 2.5  # a standard error, in log odds for a level or a standard deviation, that only the prior limits


def _estimate(likelihoods: np.ndarray, study: Study) -> two_step.Estimate:
    def objective(coefficients: np.ndarray, own: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        values, scores, _ = two_step.mixed(study.design, coefficients, own)
        return values, scores

    size = len(study.terms) * (likelihoods.shape[2] - 1)
    return two_step.estimate(objective, likelihoods, study.weights, size, study.weighted)


def regress(likelihoods: np.ndarray, study: Study, reference: int, level: float) -> pd.DataFrame:
    """`likelihoods` are (draw, row, cluster)."""
    if len(clusters := pd.RangeIndex(likelihoods.shape[2])) == 1:
        raise ClicError("The estimate has one cluster, so there is no membership to predict. Set View(clusters=2).")
    others = np.delete(np.arange(len(clusters)), reference)
    found = _estimate(likelihoods[..., np.r_[reference, others]], study)
    to_units = np.kron(study.to_units, np.eye(len(others)))
    ends = two_step.interval(to_units @ found.mean, ((to_units @ found.covariance) * to_units).sum(axis=1), level)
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
        return np.exp(two_step.log_shares(logits))

    if likelihoods.shape[2] == 1:
        return pd.DataFrame(1.0, [0], ["mean", "lower", "upper"])
    found = _estimate(likelihoods, study)
    slopes = two_step.jacobian(shares, found.mean)
    variances = (slopes * (found.covariance @ slopes)).sum(axis=0)
    return pd.DataFrame(two_step.interval(shares(found.mean), variances, level, shares=True))
