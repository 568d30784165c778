"""Checks of `draw_component` and `log_evidence`: from exact draws, a move and its reverse must be in balance.

Weighting each proposal by its chance of acceptance finds far smaller errors than running a chain does.
"""

import numpy as np
from numpy.random import Generator
from scipy import special

from clic.testing.bench import COMPONENTS, WEIGHTS, Bench
from clic.testing.common import require
from clic.testing.joint import Statistics, require_no_drift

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
