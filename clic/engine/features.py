"""The kernels' `Prepared.features`, from which starts and proposals guess which entities are alike."""

from collections.abc import Sequence

import numpy as np
from numpy.random import Generator

from clic.model.part import Part

_MOST = 32  # features of a view that the chain keeps, which bounds their memory and the cost of a proposal
_LARGEST = 1e15  # so that squares stay finite in single precision


def joined_features(parts: Sequence[Part]) -> np.ndarray | None:
    features = [np.reshape(f, (len(f), -1)) for part in parts if (f := part.prepared.features) is not None]
    return None if not features else features[0] if len(features) == 1 else np.hstack(features)


def narrow_features(parts: Sequence[Part], n: int) -> np.ndarray:
    """Centred, with 0 for missing. Wide ones are summed into a few with random signs, which roughly keeps distances."""
    if (features := joined_features(parts)) is None:
        return np.zeros((n, 0), np.float32)
    narrow, rng = np.zeros((n, min(features.shape[1], _MOST)), np.float32), np.random.default_rng(0)
    for first in range(0, features.shape[1], _MOST):
        seen = np.isfinite(block := features[:, first : first + _MOST])
        block = np.clip(np.where(seen, block, 0.0), -_LARGEST, _LARGEST)
        block -= seen * (block.sum(axis=0) / np.maximum(seen.sum(axis=0), 1))
        narrow[:, : block.shape[1]] += block * rng.choice([-1.0, 1.0], block.shape[1])
    return narrow


# A rough k-means for starting points.
#
# scipy's and scikit-learn's cannot take missing values, and go through BLAS, whose rounding depends on the
# number of threads; a seed must give the same start on any number of cores.

_SAMPLE, _ROUNDS, _ROWS_AT_ONCE = 1_000, 5, 10_000


def k_means(points: np.ndarray, count: int, rng: Generator) -> np.ndarray:
    """Labels for (entity, feature) `points`. Distances use the features that a row has."""
    sample = points[rng.permutation(len(points))[:_SAMPLE]]
    seen, values = np.isfinite(sample), np.nan_to_num(sample, posinf=0.0, neginf=0.0)
    centres = _spread_centres(values, seen, count, rng)
    for _ in range(_ROUNDS):
        labels = _nearest(sample, centres, rng)
        for k in np.unique(labels):
            totals, sizes = values[labels == k].sum(axis=0), seen[labels == k].sum(axis=0)
            np.divide(totals, sizes, out=centres[k], where=sizes > 0)
    chunks = np.split(points, range(_ROWS_AT_ONCE, len(points), _ROWS_AT_ONCE))
    return np.concatenate([_nearest(chunk, centres, rng) for chunk in chunks])


def _spread_centres(values: np.ndarray, seen: np.ndarray, count: int, rng: Generator) -> np.ndarray:
    """k-means++: each new centre is a row drawn in proportion to its squared distance from the others."""
    centres, gaps = [], np.full(len(values), np.inf)
    row = int(rng.integers(len(values)))
    for _ in range(count):
        centres.append(values[row])
        gaps = np.minimum(gaps, np.square((values - values[row]) * seen).sum(axis=1))
        totals = np.cumsum(gaps)
        row = int((totals[:-1] < rng.random() * totals[-1]).sum())
    return np.array(centres)


def _nearest(points: np.ndarray, centres: np.ndarray, rng: Generator) -> np.ndarray:
    seen = np.isfinite(points)
    squares = np.einsum("ij,kj->ik", seen.astype(float), np.square(centres))
    labels = np.argmin(squares - 2 * np.einsum("ij,kj->ik", np.where(seen, points, 0.0), centres), axis=1)
    blank = ~seen.any(axis=1)
    labels[blank] = rng.integers(len(centres), size=blank.sum())
    return labels
