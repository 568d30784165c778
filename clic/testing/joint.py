"""Geweke's joint-distribution test, as many short independent chains.

Each starts from an exact draw of parameters, labels and data, and alternates the step under test with new
data. If the step is right, every statistic has the same distribution at the end as at the start. The chains are
independent, so a paired test is valid however slowly the step mixes.
"""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator
from scipy import special, stats

from clic.plugin import SimpleKernel
from clic.testing.bench import COMPONENTS, WEIGHTS, Bench
from clic.testing.common import FALSE_ALARM, require

Step = Callable[[Bench, Generator], float]  # It gives a change that has mean 0 if the kernel is right.
_ROUNDS = 4
MOST_ELEMENTS = 12  # of each parameter, that a test watches


def gibbs(bench: Bench, rng: Generator) -> float:
    """Labels, then parameters. The update's gain in log likelihood shows sharply if it fits too well or too ill."""
    before = bench.densities()
    bench.labels[:] = np.argmax(before + np.log(WEIGHTS)[:, None] + rng.gumbel(size=before.shape), axis=0)
    bench.update(rng)
    own = bench.labels, bench.rows
    gain = (bench.densities()[own] - before[own]).sum()
    return gain if np.isfinite(gain) else 0.0


def wander(bench: Bench, rng: Generator) -> float:
    """A random walk of one component under `log_prior` alone, and then data to match."""
    k = int(bench.labels[0])
    for name in bench.per_component:
        parameter, own = bench.parameters[name], bench.arrays[name][k : k + 1]
        old, step = own.copy(), rng.normal(size=own.shape) * parameter.free * np.exp(-2 * rng.random())
        ratio = (step * parameter.positive).sum() - bench.call("log_prior", k)
        own[...] = np.where(parameter.positive, old * np.exp(step), old + step)
        if not np.log(rng.random()) < ratio + bench.call("log_prior", k):
            own[...] = old
    bench.draw_data(rng)
    return 0.0


class Statistics:
    """What is compared, as one vector. Only `update` must keep `derived` parameters in step with the others."""

    def __init__(self, bench: Bench, derived: bool) -> None:
        self.bench, self.per_component = bench, bench.per_component if derived else bench.free
        sizes = {"the log likelihood": 1, "the log density under another component": 1, "the cluster sizes": 2}
        sizes["an entity's log density"] = min(4, bench.n)
        for name in self.per_component:
            size = min(bench.values[name][0].size, MOST_ELEMENTS)
            sizes |= {f"the parameter {name!r}": size, f"{name!r} of the smallest component": size}
        sizes |= {f"the parameter {name!r}": min(bench.values[name].size, MOST_ELEMENTS) for name in bench.shared}
        self.names = [name for name, size in sizes.items() for _ in range(size)]

    def __call__(self) -> np.ndarray:
        densities, labels, rows, values = self.bench.densities(), self.bench.labels, self.bench.rows, self.bench.values
        own, sizes = densities[labels, rows], np.bincount(labels, minlength=COMPONENTS)
        totals = own.sum(), densities[labels - 1, rows].sum(), sizes @ sizes, np.count_nonzero(sizes)
        watched = labels[0], sizes.argmin()
        arrays = [values[name][k] for name in self.per_component for k in watched]
        arrays += [values[name] for name in self.bench.shared]
        return np.concatenate([totals, own[:4], *(each.ravel()[:MOST_ELEMENTS] for each in arrays)])


def check_invariance(bench: Bench, step: Step, suspects: str, replicates: int, rng: Generator) -> None:
    statistics = Statistics(bench, derived=step is gibbs)
    values, gains = np.empty((2, replicates, len(statistics.names))), np.zeros(replicates)
    for replicate in range(replicates):
        bench.simulate(rng)
        values[0, replicate] = statistics()
        for done in range(_ROUNDS):
            if done:
                bench.draw_data(rng)
            gains[replicate] += step(bench, rng)
        values[1, replicate] = statistics()
    # Ranks tame heavy tails; their squares show a wrong spread.
    ranks = stats.rankdata(values.reshape(2 * replicates, -1), axis=0)
    start, end = stats.norm.ppf(ranks / (2 * replicates + 1)).reshape(values.shape)
    names = [f"the {feature} of {name}" for feature in ("level", "spread") for name in statistics.names]
    changes = np.column_stack([end - start, end**2 - start**2, gains])
    require_no_drift(bench, [*names, "the fit to the data"], changes, suspects)


def require_no_drift(bench: Bench, names: list[str], changes: np.ndarray, suspects: str, grain: float = 0.0) -> None:
    """`changes` are (replicate, statistic), and have mean 0 if the kernel is right.

    Where many small changes can be offset by a rare large one, `grain` is its size: the error allows for one unseen.
    """
    undefined = np.isnan(changes).any(axis=0)
    require(not undefined.any(), f"{bench.name}: {names[undefined.argmax()]} became NaN. Look at {suspects}.")
    errors = np.hypot(np.maximum(changes.std(axis=0, ddof=1), 1e-12) / np.sqrt(len(changes)), grain / len(changes))
    drifts, limit = np.abs(changes.mean(axis=0)) / errors, stats.t.isf(FALSE_ALARM / 2, len(changes) - 1)
    advice = f"{suspects} must describe the same model as draw_prior and draw_data."
    if isinstance(bench.kernel, SimpleKernel):
        advice = "log_likelihood and simulate must describe the same model."
    require(
        drifts.max() < limit,
        f"{bench.name} fails the joint-distribution test: {names[drifts.argmax()]} drifts by {drifts.max():.1f} "
        f"standard errors, and the limit is {limit:.1f}. {advice}",
    )


# Check `log_density` against the simulators alone, with no update to make up for its errors.


def _elements(bench: Bench) -> list[np.ndarray]:
    """Each parameter's watched numbers, as (component, element); a shared one's are repeated."""
    own = [bench.values[name].reshape(COMPONENTS, -1)[:, :MOST_ELEMENTS].copy() for name in bench.per_component]
    return own + [np.tile(bench.values[name].ravel()[:MOST_ELEMENTS], (COMPONENTS, 1)) for name in bench.shared]


def check_calibration(bench: Bench, replicates: int, rng: Generator) -> None:
    """The densities must give the right odds on which of two draws from the prior an entity came from.

    If y comes from f and g is the rival, the expected chance given to g is the integral of f g / (f + g), which
    is symmetric. So its product with anything that changes sign when the two swap, such as the difference in
    a parameter, has mean 0. A term left out of the density favours one side, and breaks this.
    """
    names = [
        f"the density's preference for a larger {size}{name!r}"
        for size in ("", "absolute ")
        for name, values in zip(bench.per_component + bench.shared, _elements(bench), strict=True)
        for _ in range(values.shape[1])
    ]
    flows = []
    for _ in range(replicates if names else 0):
        bench.simulate(rng)
        densities, elements = bench.densities(), np.hstack(_elements(bench))
        bench.call("draw_prior", rng)
        rivals, elements = np.vstack([densities, bench.densities()]), np.vstack([elements, np.hstack(_elements(bench))])
        gaps, elements = rivals - densities[bench.labels, bench.rows], np.hstack([elements, np.abs(elements)])
        signs = np.dstack([np.sign(elements[:, None] - elements[bench.labels]), np.tanh(gaps)])
        flows.append(np.tensordot(special.expit(gaps), signs))
    if names:
        require_no_drift(bench, [*names, "the density's confidence"], np.array(flows), "log_density", grain=5.0)


# Checks of `draw_component` and `log_evidence`: from exact draws, a move and its reverse must be in balance.
#
# Weighting each proposal by its chance of acceptance finds far smaller errors than running a chain does.

_SUSPECTS = "draw_component and log_evidence"
_MOVES, _SUMMARY_MOVES = 6, 60
_SPLITS = ((1, 1), (1, 1), (1, 2), (3, 2))  # the sizes of the two halves
_SPARE = COMPONENTS - 1


def _fresh_evidence(bench: Bench, rows: np.ndarray, k: int, rng: Generator) -> float:
    bench.call("draw_component", rows, k, rng)
    return bench.call("log_evidence", rows, k)


def check_no_rows(bench: Bench, rng: Generator) -> None:
    bench.simulate_with_latents(rng)
    value = _fresh_evidence(bench, bench.rows[:0], 0, rng)
    require(
        abs(value) < 1e-6,
        f"{bench.name}.log_evidence must be 0 for no rows, and is {'NaN' if np.isnan(value) else f'{value:.3g}'}. "
        "Keep the prior's normalising constant: each cluster pays it, so it decides how many there are.",
    )


def check_splits(bench: Bench, replicates: int, rng: Generator) -> None:
    """Two sets of rows from one component must be split as readily as two from different components are merged.

    Unlike a move of one entity, this changes the number of clusters, so a term that each cluster lacks shows.
    """
    half, flows = bench.n // 2, []
    splits = [(a, b) for a, b in _SPLITS if a + b <= half]
    for _ in range(replicates if splits else 0):
        bench.simulate_with_latents(rng, rng.permutation(bench.rows < half))
        # A random order for the entities of each component; the others come after them.
        ranks = np.argsort(np.argsort(rng.random((len(splits), 2, bench.n)) + (bench.labels != [[0], [1]])))
        ratios = []
        for (a, b), (first, second) in zip(splits, ranks, strict=True):
            one, same, other = first < a, (first >= a) & (first < a + b), second < b
            split = sum(_fresh_evidence(bench, bench.rows_of(each), _SPARE, rng) for each in (one, same))
            split -= bench.call("log_evidence", bench.rows_of(one | same), 0)
            merge = _fresh_evidence(bench, bench.rows_of(one | other), _SPARE, rng)
            merge -= sum(bench.call("log_evidence", bench.rows_of(each), k) for k, each in enumerate((one, other)))
            ratios.append((split, merge))
        flows.append(special.expit(ratios) @ (1, -1))
    if splits:
        names = ["the rate of splits over merges"] * (len(splits) + 1)
        require_no_drift(bench, names, np.column_stack([flows, np.sum(flows, axis=1)]), _SUSPECTS, grain=2.0)


def _propose_move(bench: Bench, rng: Generator) -> tuple[float, float]:
    """Move one entity and redraw both components, as split-merge does; return log ratios of evidence and weight."""
    entity = rng.integers(bench.n)
    old = int(bench.labels[entity])
    new = int(old + rng.integers(1, COMPONENTS)) % COMPONENTS
    ratio = -bench.call("log_evidence", bench.members(old), old) - bench.call("log_evidence", bench.members(new), new)
    bench.labels[entity] = new
    for k in (old, new):
        ratio += _fresh_evidence(bench, bench.members(k), k, rng)
    return ratio, np.log(WEIGHTS[new] / WEIGHTS[old])


def check_single_moves(bench: Bench, replicates: int, rng: Generator) -> None:
    """Moves of one entity, accepted by the evidence, must raise any statistic as often as they lower it."""
    statistics, flows = Statistics(bench, derived=False), []
    for _ in range(replicates):
        bench.simulate_with_latents(rng)
        state, labels, before = bench.snapshot(), bench.labels.copy(), statistics()
        ratios, after = np.empty((_MOVES, 2)), np.empty((_MOVES, len(before)))
        for move in range(_MOVES):
            ratios[move], after[move] = _propose_move(bench, rng), statistics()
            bench.restore(state)
            bench.labels[:] = labels
        changes = np.tanh(ratios[:, :1]), np.sign(after - before), np.sign(np.abs(after) - np.abs(before))
        flows.append(special.expit(ratios.sum(axis=1)) @ np.hstack(changes))
    names = ["the evidence", *statistics.names, *statistics.names]
    require_no_drift(bench, names, np.array(flows), _SUSPECTS)


def check_held_out(bench: Bench, rng: Generator) -> None:
    """Any densities are exact, unless they tell a split from the merge that undoes it."""
    bench.simulate(rng)
    rows = bench.rows_of(np.ones(bench.n, bool))
    shares, found = rng.random((2, len(rows))), np.full((2, 2, len(rows)), np.nan)
    for out in found:
        bench.call("held_out", rows, shares, np.zeros_like(shares), out)
        shared = {name: bench.values[name].copy() for name in (*bench.shared, *bench.latent)}
        bench.call("draw_prior", rng)
        bench.restore(shared)
    require(np.isfinite(found).all(), f"{bench.name}.held_out must set every entry of `out` to a finite number.")
    require(
        np.allclose(*found), f"{bench.name}.held_out changes with the components' parameters. It may not read them."
    )


def check_summaries(bench: Bench, rng: Generator) -> None:
    """`log_predictive` must be a difference of evidences, at first and after each of a run of `move_row`."""
    bench.simulate(rng)
    labels = bench.all_labels()
    work, found = np.full((len(labels) + COMPONENTS, bench.part.prepared.summary), np.nan), np.empty(COMPONENTS)
    bench.call("summarize", labels, work)
    for row in rng.integers(len(labels), size=_SUMMARY_MOVES).tolist():
        own, expected = int(labels[row]), np.zeros(COMPONENTS)
        bench.call("log_predictive", work, row, own, found)
        for k in range(COMPONENTS):
            for sign in (1, -1):
                labels[row] = k if sign == 1 else -1
                expected[k] += sign * _fresh_evidence(bench, np.flatnonzero(labels == k).astype(np.int32), k, rng)
        require(
            np.allclose(found - found[own], expected - expected[own], rtol=1e-5, atol=1e-5),
            f"{bench.name}.log_predictive gives {found}, but log_evidence with the row less that without gives "
            f"{expected}. They may differ only by a constant. Look at summarize and move_row too.",
        )
        labels[row] = target = (own + int(rng.integers(1, COMPONENTS))) % COMPONENTS
        bench.call("move_row", work, row, own, target)
