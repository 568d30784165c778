"""Simulated draws that look like a mixture's posterior, and the reference draws."""

import os
from pathlib import Path

import numpy as np
import pytest


def simulate(size, n, clusters=4, noisy=0.1, seed=0):
    """int16 draws and their true partition, with label switching and a few tiny transient clusters.

    Each of the share `noisy` of entities strays to a rival cluster, with its own probability of up to 1/2.
    """
    rng = np.random.default_rng(seed)
    truth = rng.choice(clusters, n, p=rng.dirichlet(np.full(clusters, 8.0)))
    rival = (truth + rng.integers(1, clusters, n)) % clusters
    straying = rng.uniform(0, 0.5, n) * (rng.random(n) < noisy)
    draws = np.empty((size, n), np.int16)
    for draw in draws:
        labels = np.where(rng.random(n) < straying, rival, truth)
        for extra in range(rng.binomial(4, 0.4)):
            labels[rng.integers(n, size=rng.integers(1, 6))] = clusters + extra
        draw[:] = rng.permutation(clusters + 4)[labels]
    return draws, truth


def reference_path(name):
    folder = os.environ.get("CLIC_REFERENCE_DATA")
    return Path(folder, "real", name) if folder else None


def read_draws(path):
    return np.loadtxt(path, np.int16, delimiter=",", skiprows=1)


def reference_draws(name):
    path = reference_path(name)
    if path is None or not path.is_file():
        pytest.skip(f"CLIC_REFERENCE_DATA does not name a folder with real/{name}")
    return read_draws(path)
