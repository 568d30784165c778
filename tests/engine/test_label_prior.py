"""Every face of the label prior, compiled and in NumPy, against one naive sequence of urn draws."""

from collections import Counter
from itertools import product

import attrs
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import clic
from clic.engine import label_prior
from clic.engine.chain import Chain
from clic.engine.predictive import LabelPrior
from clic.model.inputs import select_tables
from clic.model.plan import make_plan
from clic.plugin import Dependence, Urn
from clic.testing.schedules import UnitNormal
from clic_plugins.schedules import PerView

SIZES, N = {"a": 3, "b": 2, "c": 4, "d": 2}, 14


@attrs.frozen
class Random(Dependence):
    seed: int

    def urns(self, views):
        rng = np.random.default_rng(self.seed)
        order, urns, done = rng.permutation(views).tolist(), [], 0
        while done < len(order):
            parents, count = [view for view in order[:done] if rng.random() < 0.6], int(rng.integers(1, 5))
            urns.append(Urn(order[done : done + count], parents, weighted=bool(rng.integers(2))))
            done += count
        return urns


def random_chain(seed, infinite):
    views = {name: clic.View(name, UnitNormal(), components=size) for name, size in SIZES.items()}
    model, rng = clic.Model(views, dependence=Random(seed)), np.random.default_rng(seed)
    chain = Chain(make_plan(model, select_tables(model, {name: rng.normal(size=N) for name in SIZES})), PerView())
    chain.begin(np.array([rng.integers(size, size=N) for size in SIZES.values()]), rng)
    chain.fields.rhos = np.inf if infinite else rng.lognormal(0, 2, len(chain.fields.rhos))
    for weights, size in zip(chain.fields.weights, SIZES.values(), strict=True):
        weights[:size] = rng.dirichlet(np.ones(size))
    return chain, rng


def naive(chain, labels):
    """log P(labels), one entity after another."""
    total, q = 0.0, chain.fields.weights
    for step, rho in zip(chain.plan.steps, chain.fields.rhos, strict=True):
        seen = Counter()
        for own in labels.T:
            group, outcome = tuple(own[list(step.given)]), tuple(own[list(step.views)])
            a = rho * np.prod([q[v, own[v]] for v in step.given if step.weighted])
            base = np.prod([q[v, own[v]] for v in step.views])
            total += np.log(base if rho == np.inf else (a * base + seen[group, outcome]) / (a + seen[group]))
            seen.update([group, (group, outcome)])
    return total


def with_first(labels, cell):
    return np.column_stack([cell, labels[:, 1:]])


def normalized(values):
    return np.array(values) / np.sum(values)


cases = given(st.integers(0, 2**32), st.integers(0, 4).map(lambda value: value == 4))


@settings(max_examples=25, deadline=None)
@cases
def test_the_prior_of_present_and_proposed_labels(seed, infinite):
    chain, rng = random_chain(seed, infinite)
    labels, rows = chain.fields.labels.copy(), rng.permutation(N)[: rng.integers(N)].astype(np.int32)
    assert label_prior.log_label_prior(chain.fields) == pytest.approx(naive(chain, labels))
    labels[:, rows] = [rng.integers(size, size=len(rows)) for size in SIZES.values()]
    found = label_prior.log_label_prior_if(chain.fields, rows, np.ascontiguousarray(labels[:, rows]))
    assert found == pytest.approx(naive(chain, labels))


@settings(max_examples=25, deadline=None)
@cases
def test_the_predictive_factors_give_an_entitys_conditional_law(seed, infinite):
    fields = (chain := random_chain(seed, infinite)[0]).fields
    own = fields.labels[:, 0]
    for view in range(0 if infinite else -1, len(SIZES)):
        rows, shapes, counts = label_prior.predictive(fields, view)
        counts[rows[:, 0], own[view] if view >= 0 else 0] -= 1
        factors = (shapes + counts)[rows[:, 0] if view >= 0 else rows]
        if view >= 0:
            cells = [np.where(np.arange(len(own)) == view, k, own) for k in range(fields.components[view])]
        else:
            cells = fields.cell_labels[:, : fields.n_cells].T
        expected = normalized([np.exp(naive(chain, with_first(fields.labels, cell))) for cell in cells])
        assert normalized((factors[::2] / factors[1::2]).prod(axis=0).ravel()) == pytest.approx(expected)


@settings(max_examples=15, deadline=None)
@cases
def test_a_new_or_left_out_entity_is_allocated_by_the_same_law(seed, infinite):
    chain, rng = random_chain(seed, infinite)
    labels, sizes = chain.fields.labels, list(SIZES.values())
    densities = [rng.normal(size=(size, 1)) for size in sizes]
    joint = np.empty(sizes)
    for cell in product(*map(range, sizes)):
        fit = sum(each[k, 0] for each, k in zip(densities, cell, strict=True))
        joint[cell] = np.exp(naive(chain, with_first(labels, cell)) - naive(chain, labels[:, 1:]) + fit)
    weights = [q[:size] for q, size in zip(chain.fields.weights, sizes, strict=True)]
    for fitted, left_out in ((labels[:, 1:], None), (labels, np.array([0]))):
        total, chances = LabelPrior(chain.plan.steps, chain.fields.rhos, weights, fitted).allocate(densities, left_out)
        assert total[0] == pytest.approx(np.log(joint.sum()))
        for v, found in enumerate(chances):
            assert found[:, 0] == pytest.approx(normalized(np.moveaxis(joint, v, 0).reshape(sizes[v], -1).sum(axis=1)))
