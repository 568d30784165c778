"""Draws of `Multinomial`'s parameters.

A component's shares are independent Gamma variables, divided by their sum. That is so under the prior, where they have
one shape and the columns' overall shares as their means; and under q, which matches the posterior's mode and curvature
column by column.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from clic.plugin import Fields, compiled
from clic.plugin.maths import (
    dot,
    draw_gamma,
    draw_index,
    draw_log_uniform,
    draw_normal,
    fast_exp,
    fast_log,
    fast_log_gamma,
    log_rising,
    total,
)
from clic_plugins.kernels.common.grouping import sort_by_label
from clic_plugins.kernels.discrete.compositions import (
    Entries,
    by_column,
    entries_of,
    log_likelihood,
    log_risings,
    observed_share,
)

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
        if draw_log_uniform(rng) < ratio:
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
        if draw_log_uniform(rng) < gain:
            for j in range(len(share)):
                share[j] = proposal[j]
        ratio += data.power * log_likelihood(data, rows, entries, share, other)
        ratio -= data.power * log_likelihood(data, rows, entries, share, size)
    if other < 1e12 and draw_log_uniform(rng) < ratio:  # Beyond that, differences of log gammas mean nothing.
        params.dispersion = 1 / other


@compiled
def draw_component(data: Fields, params: Fields, rows: np.ndarray, k: int, rng: Generator) -> None:
    _draw(_approximate(data, rows, entries_of(data, rows), 1 / params.dispersion), params.share[k], rng)


@compiled
def log_evidence(data: Fields, params: Fields, rows: np.ndarray, k: int) -> float:
    """Without the rows' numbers of ways, which are the same under every component."""
    entries, size = entries_of(data, rows), 1 / params.dispersion
    return _log_weight(data, rows, entries, _approximate(data, rows, entries, size), params.share[k], size)
