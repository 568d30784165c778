"""Counts that matter only in proportion to their row's total: taxa, words, reads."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import attrs
import numpy as np
import pandas as pd
from numpy.random import Generator

from clic import ClicError
from clic.plugin import Fields, Kernel, Move, Parameter, Prepared, Table, compiled, hookimpl, positive
from clic.plugin.maths import (
    dot,
    draw_gamma,
    draw_index,
    draw_normal,
    fast_exp,
    fast_log,
    fast_log_gamma,
    log_rising,
    metropolis,
    total,
)
from clic_plugins.kernels.common.grouping import sort_by_label
from clic_plugins.kernels.common.hellinger import from_log_affinity
from clic_plugins.kernels.common.principal import principal
from clic_plugins.kernels.discrete.counts import LARGEST_COUNT, is_count

# The Dirichlet-multinomial likelihood, at a cost in proportion to the counts that are not zero.
#
# With size = 1 / dispersion and rising(a, y) = a (a + 1) ... (a + y - 1), a row's density is
#
#     ways * prod_j rising(size * share[j], y[j]) / rising(size * observed share, total)
#
# Most rows repeat the same few counts, so each *entry*, a column with a count, is listed once, in `data.columns` and
# `data.counts`. Row i has `data.lengths[i]` of them, in `data.entries` from `data.starts[i]`. If it has missing values,
# `data.present[data.hole[i]]` is 0 at those columns and 1 at the others; otherwise `data.hole[i]` is -1.


class Entries(NamedTuple):
    """The entries that some rows have, and how often. `places` gives the place here of each of the table's."""

    columns: np.ndarray
    counts: np.ndarray
    repeats: np.ndarray
    places: np.ndarray


@compiled
def _of_row(data: Fields, row: int) -> np.ndarray:
    return data.entries[data.starts[row] : data.starts[row] + data.lengths[row]]


@compiled
def entries_of(data: Fields, rows: np.ndarray) -> Entries:
    repeats, places, size = np.zeros(len(data.counts)), np.empty(len(data.counts), np.uint32), 0
    for row in rows:
        for entry in _of_row(data, row):
            repeats[entry] += 1
    columns, counts = np.empty(len(repeats), np.uint32), np.empty(len(repeats))
    for entry in range(len(repeats)):
        times, at = repeats[entry], np.uint64(size)
        columns[at], counts[at], repeats[at], places[entry] = data.columns[entry], data.counts[entry], times, size
        size += times > 0
    return Entries(columns[:size], counts[:size], repeats[:size], places)


@compiled
def log_risings(entries: Entries, share: np.ndarray, size: float) -> np.ndarray:
    """log rising(size * share, count), for each entry."""
    terms, columns, counts = np.empty(len(entries.counts)), entries.columns, entries.counts
    for e in range(len(terms)):
        terms[e] = max(size * share[columns[e]], 1e-300)
    for e in range(len(terms)):
        terms[e] = fast_log_gamma(terms[e] + counts[e]) - fast_log_gamma(terms[e])
    return terms


@compiled
def by_column(entries: Entries, terms: np.ndarray, width: int) -> np.ndarray:
    """The sum of the entries' terms over all the rows."""
    sums, columns, repeats = np.zeros(width), entries.columns, entries.repeats
    for e in range(len(terms)):
        sums[columns[e]] += repeats[e] * terms[e]
    return sums


@compiled
def observed_share(data: Fields, row: int, share: np.ndarray) -> float:
    return 1.0 if data.hole[row] < 0 else dot(data.present[data.hole[row]], share)


@compiled
def log_likelihood(data: Fields, rows: np.ndarray, entries: Entries, share: np.ndarray, size: float) -> float:
    """Without the rows' numbers of ways."""
    value = dot(log_risings(entries, share, size), entries.repeats)
    for row in rows:
        value -= log_rising(size * observed_share(data, row, share), data.totals[row])
    return value


@compiled
def log_density(data: Fields, params: Fields, rows: np.ndarray, out: np.ndarray) -> None:
    entries, size, components = entries_of(data, rows), 1 / params.dispersion, len(out)
    table, sums = np.empty((len(entries.counts), components)), np.empty(components)
    for k in range(components):
        for e, term in enumerate(log_risings(entries, params.share[k], size)):
            table[e, k] = term
    for i, row in enumerate(rows):
        whole = log_rising(size, data.totals[row])
        sums.fill(data.log_ways[row])
        for entry in _of_row(data, row):
            place = entries.places[entry]
            for k in range(components):
                sums[k] += table[place, k]
        for k in range(components):
            if data.hole[row] >= 0:
                whole = log_rising(size * observed_share(data, row, params.share[k]), data.totals[row])
            out[k, i] = sums[k] - whole


# Draws of `Multinomial`'s parameters.
#
# A component's shares are independent Gamma variables, divided by their sum. That is so under the prior, where they
# have one shape and the columns' overall shares as their means; and under q, which matches the posterior's mode and
# curvature column by column.

_MOST_STEPS = 12


class _Gammas(NamedTuple):
    shapes: np.ndarray
    rates: np.ndarray


@compiled
def _prior(data: Fields) -> _Gammas:
    return _Gammas(data.prior_shapes, data.prior_rates)


@compiled
def _draw(gammas: _Gammas, share: np.ndarray, rng: Generator) -> None:
    for j in range(len(share)):
        share[j] = draw_gamma(rng, gammas.shapes[j]) / gammas.rates[j]
    _normalize(share)


@compiled
def _normalize(share: np.ndarray) -> None:
    factor = 1 / total(share)
    for j in range(len(share)):
        share[j] = max(share[j] * factor, 1e-300)


@compiled
def _log_density(gammas: _Gammas, share: np.ndarray) -> float:
    """Of the shares, less the sum of their logarithms, which cancels in every ratio."""
    terms, (shapes, rates), scale = np.empty(len(share)), gammas, 1 / dot(gammas.rates, share)
    for j in range(len(share)):
        terms[j] = shapes[j] * fast_log(rates[j] * share[j] * scale) - fast_log_gamma(shapes[j])
    return total(terms) + math.lgamma(total(shapes))


@compiled
def _derivatives(entries: Entries, share: np.ndarray, size: float) -> tuple[np.ndarray, np.ndarray]:
    """By column, about the sums of u and of u^2 over u = a / (a + m), for m below each count and a = size * share."""
    first, second = np.empty(len(entries.counts)), np.empty(len(entries.counts))
    for e, column in enumerate(entries.columns):
        first[e] = size * share[column]
    for e, y in enumerate(entries.counts):
        a = first[e]
        near, low, high = a / (a + 1) if y > 1 else 0.0, a + 1.5, a + max(y - 0.5, 1.5)
        first[e], second[e] = 1 + near + a * fast_log(high / low), 1 + near * near + a * a * (high - low) / (high * low)
    return by_column(entries, first, len(share)), by_column(entries, second, len(share))


@compiled
def _approximate(data: Fields, rows: np.ndarray, entries: Entries, size: float) -> _Gammas:
    """Newton's steps on each log share. With no counts it is the prior."""
    if len(entries.counts) == 0:
        return _prior(data)
    shapes, rates = _prior(data)
    share = by_column(entries, entries.counts, len(shapes))
    counted = total(share)
    worth = data.power / (1 + counted / (4 * size * len(rows)))  # An overdispersed row is worth fewer counts.
    for j in range(len(share)):
        share[j] = (shapes[j] + worth * share[j]) / (rates[j] + worth * counted)
    for _ in range(_MOST_STEPS):
        _normalize(share)
        (slopes, curvatures), spared = _derivatives(entries, share, size), _spared(data, rows, share, size)
        common, scale = data.power * total(slopes) + dot(spared, share), total(shapes) / dot(rates, share)
        for j in range(len(share)):
            gain, curvatures[j] = shapes[j] + data.power * slopes[j], shapes[j] + data.power * curvatures[j]
            loss = share[j] * max(scale * rates[j] + common - spared[j], scale * rates[j])
            step = max(-2.0, min(2.0, fast_log(gain / loss) * gain / curvatures[j]))
            share[j] *= fast_exp(step)
            slopes[j] = curvatures[j] * step * step
        if total(slopes) < 4:
            break
    for j in range(len(share)):
        share[j] = curvatures[j] / share[j]
    return _Gammas(curvatures, share)


@compiled
def _spared(data: Fields, rows: np.ndarray, share: np.ndarray, size: float) -> np.ndarray:
    """For each column, the slope of the likelihood's denominators in the rows that lack it."""
    spared = np.zeros(len(share))
    for row in rows:
        if data.hole[row] >= 0 and data.totals[row] > 0:
            seen, present = size * observed_share(data, row, share), data.present[data.hole[row]]
            slope = data.power * size * (1 / seen + math.log1p((data.totals[row] - 1) / (seen + 0.5)))
            for j in range(len(share)):
                spared[j] += slope * (1 - present[j])
    return spared


@compiled
def _log_weight(data: Fields, rows: np.ndarray, entries: Entries, q: _Gammas, share: np.ndarray, size: float) -> float:
    likelihood = data.power * log_likelihood(data, rows, entries, share, size)
    return likelihood + _log_density(_prior(data), share) - _log_density(q, share)


@compiled
def _propose_pairs(q: _Gammas, share: np.ndarray, rng: Generator) -> tuple[np.ndarray, np.ndarray]:
    """Columns in random pairs, and shares with a random-walk step in each pair's log odds."""
    order, proposal = np.empty(len(share), np.int64), share.copy()
    for j in range(len(order)):
        other = draw_index(rng, j + 1)
        order[j] = order[other]
        order[other] = j
    for place in range(1, len(order), 2):
        a, b = order[place - 1], order[place]
        odds = share[a] / share[b] * math.exp(2.4 * draw_normal(rng) * math.sqrt(1 / q.shapes[a] + 1 / q.shapes[b]))
        both = share[a] + share[b]
        proposal[a], proposal[b] = max(both / (1 + 1 / odds), 1e-300), max(both / (1 + odds), 1e-300)
    return order, proposal


@compiled
def _trade_in_pairs(
    data: Fields, rows: np.ndarray, entries: Entries, q: _Gammas, share: np.ndarray, size: float, rng: Generator
) -> None:
    """Metropolis steps that keep each pair's sum, and so move however poor q is."""
    (shapes, rates), (order, proposal) = _prior(data), _propose_pairs(q, share, rng)
    changes, old = log_risings(entries, proposal, size), log_risings(entries, share, size)
    for e in range(len(changes)):
        changes[e] -= old[e]
    changes, weighted, shape = by_column(entries, changes, len(share)), dot(rates, share), total(shapes)
    holed, seen, count = np.empty(len(rows), np.int64), np.empty(len(rows)), 0
    for row in rows:
        holed[count], seen[count] = row, observed_share(data, row, share)
        count += data.hole[row] >= 0 and data.totals[row] > 0
    for place in range(1, len(order), 2):
        a, b = order[place - 1], order[place]
        moved, ratio = proposal[a] - share[a], data.power * (changes[a] + changes[b])
        new_weighted = weighted + rates[a] * moved + rates[b] * (proposal[b] - share[b])
        ratio += shapes[a] * fast_log(proposal[a] / share[a]) + shapes[b] * fast_log(proposal[b] / share[b])
        ratio -= shape * fast_log(new_weighted / weighted)
        for i in range(count):
            present, counted = data.present[data.hole[holed[i]]], data.totals[holed[i]]
            if present[a] != present[b]:
                after = seen[i] + moved * (present[a] - present[b])
                ratio -= data.power * (log_rising(size * after, counted) - log_rising(size * seen[i], counted))
        if metropolis(data.trade, ratio, rng):
            share[a], share[b], weighted = proposal[a], proposal[b], new_weighted
            for i in range(count):
                present = data.present[data.hole[holed[i]]]
                seen[i] += moved * (present[a] - present[b])


@compiled
def update(data: Fields, params: Fields, labels: np.ndarray, rng: Generator) -> None:
    """For each component, trades and an independence step from q; then a random walk of the log size."""
    (order, bounds), size = sort_by_label(labels, len(params.share)), 1 / params.dispersion
    other = size * math.exp(2 * draw_normal(rng) * (1.0 + len(data.entries)) ** (-0.5 * math.sqrt(rng.random())))
    ratio = (math.log(size * data.dispersion) ** 2 - math.log(other * data.dispersion) ** 2) / data.dispersion_sd**2 / 2
    for k in range(len(params.share)):
        share, rows = params.share[k], order[bounds[k] : bounds[k + 1]]
        entries = entries_of(data, rows)
        if len(entries.counts) == 0:
            _draw(_prior(data), share, rng)
            continue
        q, proposal = _approximate(data, rows, entries, size), np.empty(len(share))
        _trade_in_pairs(data, rows, entries, q, share, size, rng)
        _draw(q, proposal, rng)
        gain = _log_weight(data, rows, entries, q, proposal, size) - _log_weight(data, rows, entries, q, share, size)
        if metropolis(data.jump, gain, rng):
            for j in range(len(share)):
                share[j] = proposal[j]
        ratio += data.power * log_likelihood(data, rows, entries, share, other)
        ratio -= data.power * log_likelihood(data, rows, entries, share, size)
    if other < 1e12 and metropolis(
        data.dispersion_walk, ratio, rng
    ):  # Beyond that, differences of log gammas mean nothing.
        params.dispersion = 1 / other


@compiled
def draw_component(data: Fields, params: Fields, rows: np.ndarray, k: int, rng: Generator) -> None:
    _draw(_approximate(data, rows, entries_of(data, rows), 1 / params.dispersion), params.share[k], rng)


@compiled
def log_evidence(data: Fields, params: Fields, rows: np.ndarray, k: int) -> float:
    """Without the rows' numbers of ways, which are the same under every component."""
    entries, size = entries_of(data, rows), 1 / params.dispersion
    return _log_weight(data, rows, entries, _approximate(data, rows, entries, size), params.share[k], size)


_FEATURES = 12  # principal components, from which chains start
_FEW_ROWS, _FEW_ENTRIES = 60, 50_000  # The tables of `check_kernel` are as small as this.


class _Counts(NamedTuple):
    """A CSR array with 0 where a value is missing; each row's place in `present`, or -1 if it lacks nothing or all."""

    matrix: Any
    hole: np.ndarray
    present: np.ndarray


def _read(table: Table) -> _Counts:
    from scipy import sparse

    matrix, hole, present = table.sparse, np.full(table.shape[0], -1), np.ones((0, table.shape[1]))
    if matrix is None:
        values = table.numbers()
        missing = np.isnan(values)
        holed = missing.any(axis=1) & ~missing.all(axis=1)
        hole[holed], present = np.arange(holed.sum()), 1.0 - missing[holed]
        matrix = sparse.csr_array(np.where(missing, 0.0, values))
    if (wrong := np.flatnonzero(~is_count(matrix.data))).size:
        row, column = np.searchsorted(matrix.indptr, wrong[0], side="right") - 1, matrix.indices[wrong[0]]
        raise table.error(
            f"{table.place(row, table.columns[column])} is {matrix.data[wrong[0]]:g}, but Multinomial needs whole "
            f"numbers from 0 to {LARGEST_COUNT:g}. Give it the raw counts, not proportions or logarithms."
        )
    return _Counts(matrix, hole, present)


def _overall(counts: _Counts) -> tuple[np.ndarray, float]:
    """The columns' shares, and the median total. No row counts for more, lest a few deep ones set the prior."""
    totals = counts.matrix.sum(axis=1)
    weights = np.minimum(totals, depth := np.median(totals[totals > 0]))
    exposed = weights.sum() - weights[counts.hole >= 0] @ (1 - counts.present)
    found = (counts.matrix.T @ (weights / np.maximum(totals, 1)) + 0.5) / (exposed + 0.5 * counts.matrix.shape[1])
    return found / found.sum(), depth


def _listed(matrix: Any) -> dict[str, np.ndarray]:
    """The counts as `compositions` reads them, with each row's multinomial coefficient."""
    from scipy.special import gammaln

    (rows, width), totals = matrix.shape, matrix.sum(axis=1)
    if rows <= _FEW_ROWS and width * totals.max(initial=0) <= _FEW_ENTRIES:
        keys = np.arange(width, width * (totals.max(initial=0) + 1))
        found = _with_room(matrix.toarray()) | {"starts": width * np.arange(rows)}
    else:
        entries, keys = pd.factorize(matrix.data.astype(np.int64) * width + matrix.indices)
        log_ways = gammaln(totals + 1) - _with_entries(matrix, gammaln(keys // width + 1)[entries]).sum(axis=1)
        starts = matrix.indptr.astype(np.int64)
        found = {"entries": entries.astype(np.uint32), "lengths": np.diff(starts), "log_ways": log_ways}
        found["starts"] = starts[:-1]
    return found | {"columns": (keys % width).astype(np.uint32), "counts": (keys // width).astype(float)}


def _with_room(counts: np.ndarray) -> dict[str, np.ndarray]:
    """A place for each cell, and a number for each possible entry, so that `draw_data` can write other counts."""
    from scipy.special import gammaln

    columns = np.argsort(counts == 0, axis=1, kind="stable")
    entries = np.maximum(np.take_along_axis(counts, columns, axis=1) - 1, 0) * counts.shape[1] + columns
    log_ways = gammaln(counts.sum(axis=1) + 1) - gammaln(counts + 1).sum(axis=1)
    return {"entries": entries.astype(np.uint32).ravel(), "lengths": (counts > 0).sum(axis=1), "log_ways": log_ways}


def _with_entries(matrix: Any, entries: np.ndarray) -> Any:
    return type(matrix)((entries, matrix.indices, matrix.indptr), matrix.shape)


def _features(matrix: Any) -> np.ndarray:
    """Principal components of the square roots of the rows' proportions, whose noise is about even."""
    totals = matrix.sum(axis=1)
    roots = _with_entries(matrix, np.sqrt(matrix.data / np.repeat(totals, np.diff(matrix.indptr))))
    scores = principal(roots, (totals > 0)[:, None] * 1.0, _FEATURES).scores
    return np.where(totals[:, None] > 0, scores.round(6), np.nan)  # Rounding hides the last bits, which BLAS may vary.


@attrs.frozen
class Multinomial(Kernel):
    """Dirichlet-multinomial counts, given each row's total, which therefore says nothing about its cluster.

    A row's own proportions are Dirichlet(share[k] / dispersion). One dispersion serves all clusters and columns.

    Args:
        share_shape: before they are scaled to sum to 1, a cluster's shares are Gamma with this shape, and the columns'
            overall shares as their means. Larger values expect clusters to be more alike.
        dispersion, dispersion_sd: the log-normal prior of the dispersion: its median, and the standard deviation of
            its logarithm. Near 0 the counts are multinomial.
    """

    share_shape: float = positive(1.0, kw_only=True)
    dispersion: float = positive(0.01, kw_only=True)
    dispersion_sd: float = positive(2.5, kw_only=True)

    def parts(self, table: Table) -> Sequence[tuple[Kernel, Table]]:
        if table.shape[1] < 2:
            raise table.error(
                f"Multinomial compares counts across columns, and the view has only {table.columns[0]!r}. "
                "Name two columns or more, or use Counts()."
            )
        if not _read(table).matrix.nnz:
            table.warn("no count is above 0; left out.")
            return []
        return [(self, table)]

    def prepare(self, table: Table) -> Prepared:
        counts, fitted = _read(table), _read(table.fitted)
        (base, depth), depths = _overall(fitted), fitted.matrix.sum(axis=1)
        matrix, totals = counts.matrix, counts.matrix.sum(axis=1)
        data = _listed(matrix) | {"totals": totals, "hole": counts.hole, "present": counts.present}
        data |= {"seen": table.observed(), "depth": depth}
        data["depths"] = np.quantile(depths[depths > 0], np.linspace(0.005, 0.995, 100), method="nearest")
        data |= {"prior_shapes": np.full(len(base), self.share_shape), "prior_rates": self.share_shape / base}
        data |= {"dispersion": self.dispersion, "dispersion_sd": self.dispersion_sd, "power": table.power}
        data |= {"jump": Move("shares"), "trade": Move("shares, in pairs"), "dispersion_walk": Move("dispersion")}
        parameters = {
            "share": Parameter(("component", "column"), start=base, redundant=1),
            "dispersion": Parameter(start=self.dispersion),
        }
        return Prepared(data, parameters, features=None if table.is_new else _features(matrix), power=table.power)

    log_density = staticmethod(log_density)
    update = staticmethod(update)
    draw_component = staticmethod(draw_component)
    log_evidence = staticmethod(log_evidence)

    def example(self, n: int, rng: Generator) -> Mapping[str, np.ndarray]:
        return {"a": rng.poisson(3, n), "b": rng.poisson(0.7, n), "c": rng.poisson(1, n), "d": rng.poisson(2, n)}

    def draw_prior(self, data: Fields, params: Fields, rng: Generator) -> None:
        drawn = rng.gamma(data.prior_shapes, 1 / data.prior_rates, params.share.shape)
        params.share = drawn / drawn.sum(axis=1, keepdims=True)
        params.dispersion = data.dispersion * rng.lognormal(0, data.dispersion_sd)

    def draw_data(self, data: Fields, params: Fields, labels: np.ndarray, rng: Generator) -> None:
        if len(data.counts) != len(data.prior_rates) * data.totals.max() or len(labels) > _FEW_ROWS:
            raise ClicError("Multinomial can be checked only on a small table. Use about ten rows, with small counts.")
        own = params.share[labels]
        own[data.hole >= 0] *= data.present
        for name, values in _with_room(_draw_counts(data.totals, own / params.dispersion, rng)).items():
            setattr(data, name, values)

    def draw_values(self, data: Fields, params: Fields, labels: np.ndarray, rng: Generator) -> np.ndarray:
        """At the totals of `expected`. A row with no data takes one like those of the fitted rows."""
        totals = _whole_totals(data, params)[labels, range(len(labels))]
        totals[~data.seen] = rng.choice(data.depths, np.count_nonzero(~data.seen))
        return _draw_counts(totals.round(), params.share[labels] / params.dispersion, rng).astype(float)

    def distances(self, data: Fields, params: Fields) -> np.ndarray:
        """Between the Dirichlets that have the means and variances of a row's proportions, at the median total."""
        from scipy.special import gammaln

        shapes = params.share * data.depth / (1 + data.depth * params.dispersion)
        own = gammaln(shapes).sum(axis=1)
        pooled = np.array([gammaln((each + shapes) / 2).sum(axis=1) for each in shapes])
        return from_log_affinity(pooled - (own[:, None] + own) / 2)

    def expected(self, data: Fields, params: Fields) -> np.ndarray:
        return _whole_totals(data, params)[..., None] * params.share[:, None]


def _whole_totals(data: Fields, params: Fields) -> np.ndarray:
    """(component, entity): what a row's total suggests for all the columns; the median total if it has none."""
    totals = np.tile(np.where(data.seen, data.totals, data.depth), (len(params.share), 1))
    totals[:, data.hole >= 0] /= params.share @ data.present.T
    return np.minimum(totals, 1e3 * LARGEST_COUNT)


def _draw_counts(totals: np.ndarray, shapes: np.ndarray, rng: Generator) -> np.ndarray:
    """On the log scale, since Gamma draws with small shapes underflow."""
    logs = np.log(rng.standard_gamma(shapes + 1)) - rng.exponential(size=shapes.shape) / np.maximum(shapes, 1e-280)
    chances = np.exp(logs - logs.max(axis=1, keepdims=True))
    return rng.multinomial(totals.astype(np.int64), chances / chances.sum(axis=1, keepdims=True))


@hookimpl
def clic_plugins() -> Mapping[str, type[Kernel]]:
    return {"multinomial": Multinomial}
