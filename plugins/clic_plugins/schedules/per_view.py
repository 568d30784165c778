"""The collapsed Gibbs step for one view's labels given the other views'."""

from collections.abc import Mapping

import attrs
import numpy as np
from numpy.random import Generator

from clic.plugin import Fields, Schedule, compiled, hookimpl
from clic.plugin.engine import BLOCK, contexts, likelihoods, recount
from clic.plugin.maths import draw_key, keyed_uniform, pick


@compiled
def _move_view(chain: Fields, view: int, key: int) -> None:
    context_of, counts, concentrations = contexts(chain, view)
    labels, weights, size = chain.labels[view], chain.weights[view], chain.components[view]
    totals = np.empty(size)
    for start in range(0, len(labels), BLOCK):
        rows = chain.entities[start : start + BLOCK]
        densities = np.empty((size, len(rows)))
        likelihoods(chain, view, rows, densities)
        for i in range(len(rows)):
            entity = rows[i]
            context = context_of[chain.cell_of[entity]]
            pull, stay = (concentrations[context], 1.0) if chain.rho < np.inf else (1.0, 0.0)
            counts[context, labels[entity]] -= 1
            total = 0.0
            for k in range(size):
                total += (pull * weights[k] + stay * counts[context, k]) * densities[k, i]
                totals[k] = total
            if total > 0:
                labels[entity] = pick(totals, size, keyed_uniform(key, entity) * total)
            counts[context, labels[entity]] += 1


@attrs.frozen
class PerView(Schedule):
    """View by view, each entity draws its label k_v with weight (rho * prod_u q_u[k_u] + n_k) * f_v(k_v)."""

    @staticmethod
    @compiled
    def step(chain: Fields, data: Fields, rng: Generator) -> None:
        for view in range(len(chain.components)):
            if view > 0:
                recount(chain)
            _move_view(chain, view, draw_key(rng))


@hookimpl
def clic_plugins() -> Mapping[str, type[Schedule]]:
    return {"per_view": PerView}
