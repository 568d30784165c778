"""The engine's calls into kernels. A view has any number of parts, whose densities multiply."""

import numpy as np
from numpy.random import Generator

from clic.compiled.jit import compiled
from clic.compiled.links import Links, copy_row, method_at, show_rows
from clic.compiled.maths import fast_exp
from clic.compiled.raw import call
from clic.engine.restrictions import is_held, may_join
from clic.engine.state import ChainState, require_rows, require_table, require_view


class DensityError(Exception):
    """A kernel gave NaN or +inf as a log density. The argument is the view's position."""


@compiled
def log_densities(chain: ChainState, view: int, methods: Links, rows: np.ndarray, out: np.ndarray) -> None:
    """Sum the parts' log densities into (component, row) `out`, times the power."""
    first, last = chain.first_part[view], chain.first_part[view + 1]
    if first == last:
        out.fill(0.0)
    for index in range(first, last):
        part = method_at(methods, index)
        target = out if index == first else np.empty_like(out)
        call(part.function, part.data, part.params, rows, target)
        if index > first:
            for k in range(len(out)):
                for i in range(len(rows)):
                    out[k, i] += target[k, i]
    power = chain.power[view]
    if power != 1:
        for k in range(len(out)):
            for i in range(len(rows)):
                out[k, i] *= power


@compiled
def likelihoods(chain: ChainState, view: int, rows: np.ndarray, out: np.ndarray) -> None:
    """Fill (component, row) `out` with the densities of `rows`, each row scaled so that its largest is 1.

    In an untruncated view nobody may enter or leave a component lighter than the floor, and `may_join` has other
    bars. The densities are set to say so, and a Gibbs step that uses them is exact without knowing.
    """
    require_rows(chain, view, rows)
    require_table(out, chain.components[view], len(rows))
    log_densities(chain, view, chain.log_density, rows, out)
    if not chain.truncated[view]:
        _freeze_light_components(chain, view, rows, out)
    for i in range(len(rows) if chain.restricted[view] else 0):
        for k in range(len(out) if is_held(chain, view, rows[i]) else 0):
            out[k, i] = out[k, i] if may_join(chain, view, rows[i], k) else -np.inf
    top = np.full(len(rows), -1e300)
    faults = 0
    for k in range(len(out)):
        values = out[k]
        for i in range(len(rows)):
            faults += not values[i] < np.inf
            top[i] = values[i] if values[i] > top[i] else top[i]
    if faults:
        raise DensityError(view)
    for k in range(len(out)):
        values = out[k]
        for i in range(len(rows)):
            values[i] = fast_exp(values[i] - top[i])


@compiled
def _freeze_light_components(chain: ChainState, view: int, rows: np.ndarray, out: np.ndarray) -> None:
    labels = chain.labels[view]
    for k in range(len(out)):
        if chain.weights[view, k] < chain.floor[view]:
            for i in range(len(rows)):
                out[k, i] = 1e300 if labels[rows[i]] == k else -np.inf


@compiled
def refresh_parameters(chain: ChainState, view: int, rng: Generator) -> None:
    """Update the view's kernel, unless no step has run since it last was.

    Label steps integrate latent parameters out, which leaves them stale. Call this before `draw_trial`
    or `trial_evidence`, which condition on them.
    """
    require_view(chain, view)
    if not chain.fresh[view]:
        for index in range(chain.first_part[view], chain.first_part[view + 1]):
            part = method_at(chain.update, index)
            call(part.function, part.data, part.params, chain.labels[view], rng)
        chain.fresh[view] = True


@compiled
def copy_component(chain: ChainState, view: int, source: int, target: int) -> None:
    for index in range(chain.first_array[view], chain.first_array[view + 1]):
        copy_row(chain.arrays, index, source, target)


@compiled
def set_components(chain: ChainState, view: int, count: int) -> None:
    """Change how many components the view's kernels see."""
    chain.components[view] = count
    for index in range(chain.first_array[view], chain.first_array[view + 1]):
        show_rows(chain.arrays, index, count)
