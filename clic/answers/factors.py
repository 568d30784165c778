"""A factor model for one cluster's columns, with missing values: what a row's other values say of each cell."""

from typing import NamedTuple

import numpy as np

from clic.results.columns import moments

_MOST_FACTORS, _MEMBERS_A_FACTOR, _ITERATIONS = 8, 10, 15
_LEAST_NOISE = 1e-4  # as a share of a column's variance


class Factors(NamedTuple):
    """A row is `centre + scale * (loadings @ z + noise)`, with z standard normal and `noise` its variances.

    `inflation` is how much larger the errors of new rows are than those of the rows fitted.
    """

    centre: np.ndarray
    scale: np.ndarray
    loadings: np.ndarray
    noise: np.ndarray
    inflation: np.ndarray

    def _scores(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The (row, factor) means and (row, factor, factor) covariances of z, from standardized values."""
        rank, precisions = self.loadings.shape[1], ~np.isnan(values) / self.noise
        covariances = np.linalg.inv(
            np.eye(rank) + (precisions @ _outer(self.loadings)).reshape(len(values), rank, rank)
        )
        return (covariances @ ((np.nan_to_num(values) * precisions) @ self.loadings)[..., None])[..., 0], covariances

    def predict(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each cell's mean and standard deviation, given the other values of its row but not its own."""
        values = (values - self.centre) / self.scale
        scores, covariances = self._scores(values)
        means, doubts = scores @ self.loadings.T, covariances.reshape(len(values), -1) @ _outer(self.loadings).T
        kept = np.maximum(1 - doubts / self.noise, 1e-9)  # one minus the leverage of a cell that is there
        means = np.where(np.isnan(values), means, values - (values - means) / kept)
        variances = np.where(np.isnan(values), self.noise + doubts, self.noise / kept)
        return self.centre + self.scale * means, self.scale * np.sqrt(variances)

    @property
    def spread(self) -> np.ndarray:
        """Each column's standard deviation, with nothing given."""
        return self.scale * np.sqrt((self.loadings**2).sum(axis=1) + self.noise)


def _outer(rows: np.ndarray) -> np.ndarray:
    return (rows[:, :, None] * rows[:, None, :]).reshape(len(rows), -1)


def _first_guess(values: np.ndarray, weights: np.ndarray, spread: np.ndarray, rank: int) -> Factors:
    seen = ~np.isnan(values) * weights[:, None]
    counts = seen.sum(axis=0)
    # The data are standardized, so a column that the cluster lacks falls back on the overall mean and spread.
    centre = (seen * np.nan_to_num(values)).sum(axis=0) / np.maximum(counts, 1e-9)
    scatter = (seen * np.nan_to_num(values - centre) ** 2).sum(axis=0)
    scale = np.sqrt((scatter + np.where(counts < 1, 1, spread**2) + 1e-12) / (np.maximum(counts, 1)))
    filled = np.nan_to_num((values - centre) / scale) * np.sqrt(weights / weights.sum())[:, None]
    variances, axes = np.linalg.eigh(filled.T @ filled)
    split = len(variances) - rank
    loadings = axes[:, split:] * np.sqrt(np.maximum(variances[split:] - variances[:split].mean(), 1e-6))
    leverage = np.minimum((rank + 1) / np.maximum(counts, 1), 0.5)
    noise = np.maximum(1 - (loadings**2).sum(axis=1), 0.02)
    return Factors(centre, scale, loadings, noise, np.sqrt((1 + leverage) / (1 - leverage)))


def fit_factors(values: np.ndarray, weights: np.ndarray, spread: np.ndarray) -> Factors:
    """By EM, with each row weighted. `spread`, the usual one within a cluster, counts as one more row."""
    rank = int(min(_MOST_FACTORS, values.shape[1] - 1, weights.sum() // _MEMBERS_A_FACTOR))
    model = _first_guess(values, weights, spread, rank)
    for _ in range(_ITERATIONS if rank else 0):
        scaled = (values - model.centre) / model.scale
        scores, covariances = model._scores(scaled)
        seen, scaled = ~np.isnan(scaled) * weights[:, None], np.nan_to_num(scaled)
        # Regress each column on the factors and a constant. A weak ridge keeps a column with few values tame.
        terms = np.column_stack([scores, np.ones(len(scores))])
        products = _outer(terms) + np.pad(covariances, [(0, 0), (0, 1), (0, 1)]).reshape(len(terms), -1)
        crossed, ridge = (seen * scaled).T @ terms, model.noise[:, None, None] * np.eye(rank + 1)
        slopes = np.linalg.solve((seen.T @ products).reshape(ridge.shape) + ridge, crossed[..., None])[..., 0]
        left = (seen * scaled**2).sum(axis=0) - (slopes * crossed).sum(axis=1)
        noise = np.maximum((left + 0.1) / (seen.sum(axis=0) + 0.1), _LEAST_NOISE)
        # Give the factors unit variance again, which spares most of EM's slow creep (parameter expansion).
        root = np.linalg.cholesky((weights @ products / weights.sum()).reshape(rank + 1, -1)[:-1, :-1])
        model = model._replace(
            centre=model.centre + model.scale * slopes[:, -1], loadings=slopes[:, :-1] @ root, noise=noise
        )
    return model


def usual_spread(values: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Each column's standard deviation within clusters."""
    centres = np.array([moments(values[labels == cluster])[0] for cluster in range(labels.max() + 1)])
    return moments(values - centres[labels])[1]
