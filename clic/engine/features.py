"""The kernels' `Prepared.features`, from which starts and proposals guess which entities are alike."""

from collections.abc import Sequence

import numpy as np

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
