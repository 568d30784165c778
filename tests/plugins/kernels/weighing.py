"""An oracle for any power: draws from the prior, weighted by their likelihood to that power."""

import numpy as np
from scipy.special import logsumexp

import clic
from clic.engine.binding import BoundPart
from clic.model.inputs import select_tables
from clic.model.plan import make_plan

POWER, LIMIT, BATCHES = 0.6, 4.5, 20


def plan_of(kernel, data, columns="*", **settings):
    model = clic.Model({"v": clic.View(columns, kernel, **settings)})
    return make_plan(model, select_tables(model, data))


def bound(kernel, data, columns="*", **settings):
    """The kernel's one part, with two components."""
    part = BoundPart(plan_of(kernel, data, columns, **settings).parts["v"][0], 2)
    part.reset()
    return part


def densities(part):
    out = np.empty((2, part.part.table.shape[0]))
    part.call("log_density", np.arange(out.shape[1], dtype=np.int32), out)
    return out


def _z(first, second):
    """Of the difference of two means, from their (batch, ...) estimates."""
    return np.abs(first.mean(0) - second.mean(0)) / np.sqrt((first.var(0, ddof=1) + second.var(0, ddof=1)) / BATCHES)


def _ratio(log_weights, values):
    """Batches whose mean is the weighted mean, and whose spread is that of its error."""
    weights = np.exp(log_weights - log_weights.max())[:, None]
    mean = (weights * values).sum(0) / weights.sum()
    return mean + (weights / weights.mean() * (values - mean)).reshape(BATCHES, -1, values.shape[1]).mean(1)


def worst_update(part, labels, draws):
    """The largest z score of the rows' squashed densities, between a chain of updates and the oracle."""
    rng, labels, found = np.random.default_rng(0), np.array(labels, np.int32), []
    for step in (("draw_prior",), ("update", labels)):
        found.append([(part.call(*step, rng), densities(part)[labels, range(len(labels))])[1] for _ in range(draws)])
    prior, chain = np.array(found)
    centre, varies = np.median(prior, axis=0), prior.std(axis=0) > 0
    weighted = _ratio(part.data.power * prior.sum(axis=1), np.tanh(prior - centre)[:, varies])
    return _z(weighted, np.tanh(chain - centre)[:, varies].reshape(BATCHES, draws // BATCHES, -1).mean(1)).max()


def worst_evidence(part, first, second, draws):
    """The z score of the log Bayes factor for splitting two sets of rows, given the shared parameters' start."""
    rng, shared = np.random.default_rng(0), [name for name, each in part.parameters.items() if each.axis is None]
    sets = [np.array(rows, np.int32) for rows in (first, second, first + second)]
    oracle, own = np.empty((2, draws, 3))
    for draw in range(draws):
        part.call("draw_prior", rng)
        for name in shared:
            setattr(part.params, name, part.parameters[name].start)
        values = part.data.power * densities(part)[0]
        for place, rows in enumerate(sets):
            part.call("draw_component", rows, 1, rng)
            oracle[draw, place], own[draw, place] = values[rows].sum(), part.call("log_evidence", rows, 1)
    return _z(*(logsumexp(each.reshape(BATCHES, -1, 3), axis=1) @ [1, 1, -1] for each in (oracle, own)))
