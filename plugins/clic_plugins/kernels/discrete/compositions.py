"""The Dirichlet-multinomial likelihood, at a cost in proportion to the counts that are not zero.

With size = 1 / dispersion and rising(a, y) = a (a + 1) ... (a + y - 1), a row's density is

    ways * prod_j rising(size * share[j], y[j]) / rising(size * observed share, total)

Most rows repeat the same few counts, so each *entry*, a column with a count, is listed once, in `data.columns` and
`data.counts`. Row i has `data.lengths[i]` of them, in `data.entries` from `data.starts[i]`. If it has missing values,
`data.present[data.hole[i]]` is 0 at those columns and 1 at the others; otherwise `data.hole[i]` is -1.
"""

from typing import NamedTuple

import numpy as np

from clic.plugin import Fields, compiled
from clic.plugin.maths import dot, fast_log_gamma, log_rising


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
