"""Speed, memory and accuracy of the default kernels on simulated cells.

    python -m tests.benchmarks.single_cell --cells 20000 --genes 2000 20000 --measure sweep
    python -m tests.benchmarks.single_cell --cells 100000 --measure default

Every number of genes gets the same number of nonzeros. Each figure comes from a process of its own.
"""

import argparse
import gc
import multiprocessing
import tempfile
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import psutil
from scipy import optimize, sparse

import clic
from clic.partitions import adjusted_rand_index
from tests.benchmarks.common import peak_bytes

TYPES, PROTEINS, NONZEROS_A_CELL = 12, 30, 320
MODEL = clic.Model({"rna": clic.View("rna"), "protein": clic.View("protein")})


def simulate(cells, genes, seed=0):
    """Types of uneven size, each with 8% of the genes changed. Depth is lognormal, and counts come in bursts."""
    rng = np.random.default_rng(seed)
    types = rng.choice(TYPES, cells, p=np.geomspace(1, 0.03, TYPES) / np.geomspace(1, 0.03, TYPES).sum())
    changes = (rng.random((TYPES, genes)) < 0.08) * rng.normal(0, 1.5, (TYPES, genes))
    shares = np.exp(rng.normal(0, 1.2, genes) + changes)
    shares /= shares.sum(axis=1, keepdims=True)
    depths = rng.lognormal(0, 0.4, cells)

    def excess(bursts):
        return -np.expm1(-bursts * depths[:200, None] * shares[types[:200]]).sum(axis=1).mean() - NONZEROS_A_CELL

    bursts = rng.poisson(optimize.brentq(excess, 1, 1e7) * depths)
    starts, bounds = np.append(0, bursts.cumsum()), shares.cumsum(axis=1)
    places = np.concatenate([bounds[k, :-1].searchsorted(rng.random(n)) for k, n in zip(types, bursts, strict=True)])
    sizes = rng.geometric(0.7, len(places)).astype(np.float32)
    rna = sparse.csr_array((sizes, places.astype(np.int32), starts.astype(np.int32)), (cells, genes))
    rna.sum_duplicates()
    levels = np.exp(2.5 + 2 * (rng.random((TYPES, PROTEINS)) < 0.25))
    protein = rng.poisson(levels[types] * rng.lognormal(0, 0.3, (cells, 1)) * rng.gamma(5, 1 / 5, (cells, PROTEINS)))
    return rna, protein, types


def write(folder, cells, genes):
    rna, protein, types = simulate(cells, genes)
    sparse.save_npz(folder / "rna.npz", rna, compressed=False)
    np.savez(folder / "rest.npz", protein=protein, types=types)
    return f"{cells:,} cells by {genes:,} genes: {rna.nnz / cells / genes:.1%} nonzero, {size_of(rna) / 1e6:.0f} MB"


def read(folder):
    rest = np.load(folder / "rest.npz")
    return {"rna": sparse.load_npz(folder / "rna.npz"), "protein": rest["protein"]}, rest["types"]


def size_of(matrix):
    return matrix.data.nbytes + matrix.indices.nbytes + matrix.indptr.nbytes


def cpu_seconds(function):
    began = time.process_time()
    return function(), time.process_time() - began


def scores(fit, types):
    return ", ".join(f"{view} {adjusted_rand_index(fit.partition(view).to_numpy(), types):.3f}" for view in fit.views)


def sweep(folder):
    """On one core. A sweep's time is the difference between a short run and one of 200 sweeps more."""
    data, types = read(folder)
    rna, settings = data["rna"], {"chains": 1, "cores": 1, "seed": 1, "progress": False}
    clic.sample(MODEL, {name: values[:600] for name, values in data.items()}, draws=1, warmup=1, **settings)
    before = psutil.Process().memory_info().rss
    setting_up = cpu_seconds(lambda: clic.sample(MODEL, data, draws=1, warmup=0, **settings))[1]
    gc.collect()  # The first fit holds a copy of the data.
    fit, longer = cpu_seconds(lambda: clic.sample(MODEL, data, draws=51, warmup=150, **settings))
    working, seconds = peak_bytes() - before, (longer - setting_up) / 200
    weights = np.random.default_rng(0).normal(size=(rna.shape[1], 8))
    products = np.median([cpu_seconds(lambda: rna.T @ (rna @ weights))[1] for _ in range(9)])
    return (
        f"set-up {setting_up:.1f} s; a sweep {seconds * 1e3:.0f} ms, {seconds / products:.2f} times X.T @ (X @ W); "
        f"working memory {working / 1e6:.0f} MB, {working / size_of(rna):.1f} times the matrix; "
        f"ARI {scores(fit, types)}"
    )


def default(folder):
    """The call and its partitions, on all cores, with the code compiled."""
    data, types = read(folder)
    clic.sample(MODEL, {name: values[:600] for name, values in data.items()}, draws=1, warmup=1).partition("rna")
    began = time.perf_counter()
    fit = clic.sample(MODEL, data, seed=1, progress=False)
    found, seconds, beside = scores(fit, types), time.perf_counter() - began, peak_bytes() - size_of(data["rna"])
    return f"the default call: {seconds:.0f} s, {beside / 1e9:.1f} GB beside the data, ARI {found}, {fit.converged=}"


def apart(function, *arguments):
    """A new process inherits the peak memory of this one, which therefore never holds the data."""
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(1, context, warnings.simplefilter, ("ignore", clic.ClicWarning)) as pool:
        return pool.submit(function, *arguments).result()


def main():
    measures = {function.__name__: function for function in (sweep, default)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--cells", type=int, default=20_000)
    parser.add_argument("--genes", type=int, nargs="+", default=[2000])
    parser.add_argument("--measure", nargs="+", choices=measures, default=["default"])
    arguments = parser.parse_args()
    for genes in arguments.genes:
        with tempfile.TemporaryDirectory() as folder:
            print(apart(write, Path(folder), arguments.cells, genes), flush=True)
            for name in arguments.measure:
                print(f"  {apart(measures[name], Path(folder))}", flush=True)


if __name__ == "__main__":
    main()
