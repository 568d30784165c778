"""Label steps with the components' parameters integrated out, for kernels that have `Prepared.summary`.

`links` is the field of a schedule's `data` that its `prepare` set to `Summaries()`.
"""

import attrs
import numpy as np

from clic.compiled.jit import compiled
from clic.compiled.links import Links, method_at
from clic.compiled.maths import fast_exp
from clic.compiled.raw import call
from clic.engine.kernels import DensityError
from clic.engine.restrictions import is_held, may_join
from clic.engine.state import ChainState
from clic.errors import ClicError

METHODS = ("summarize", "log_predictive", "move_row")  # Each view has a link to each, or null links.
_SUMMARIZE, _LOG_PREDICTIVE, _MOVE_ROW = range(len(METHODS))
_COUNT = len(METHODS)


@attrs.frozen
class Summaries:
    """A value for `Schedule.prepare` to return, which `step` passes on to the functions that use summaries."""


@compiled
def _require(chain: ChainState, links: Links, view: int, work: np.ndarray, entity: int) -> None:
    if not (0 <= view < len(links) // _COUNT and method_at(links, _COUNT * view).function):
        raise ClicError("A schedule asked for the summaries of a view whose `Problem.summaries` is 0.")
    if len(work) < len(chain.entities) + chain.components[view] or not 0 <= entity < len(chain.entities):
        raise ClicError("A schedule's `work` must have a row for each entity and each component.")


@compiled
def summarize(chain: ChainState, links: Links, view: int, work: np.ndarray) -> None:
    """Fill `work`, which has a row for each entity and component, and at least `Problem.summaries[view]` columns."""
    _require(chain, links, view, work, 0)
    part, rows = method_at(links, _COUNT * view + _SUMMARIZE), len(chain.entities) + chain.components[view]
    call(part.function, part.data, part.params, chain.labels[view], work[:rows])


@compiled
def collapsed_likelihoods(
    chain: ChainState, links: Links, view: int, work: np.ndarray, entity: int, out: np.ndarray
) -> None:
    """As `likelihoods`, for one entity, given the other members of each component in place of its parameters."""
    _require(chain, links, view, work, entity)
    if len(out) != chain.components[view]:
        raise ClicError("A schedule's `out` must be np.empty(chain.components[view]).")
    part, own, top = method_at(links, _COUNT * view + _LOG_PREDICTIVE), chain.labels[view, entity], -1e300
    call(part.function, part.data, part.params, work, entity, own, out)
    floor, held = 0.0 if chain.truncated[view] else chain.floor[view], is_held(chain, view, entity)
    for k in range(len(out)):
        if not out[k] < np.inf:
            raise DensityError(view)
        if chain.weights[view, k] < floor:
            out[k] = 1e300 if k == own else -np.inf
        if held and not may_join(chain, view, entity, k):
            out[k] = -np.inf
        top = max(top, out[k])
    for k in range(len(out)):
        out[k] = fast_exp(out[k] - top)


@compiled
def move_entity(chain: ChainState, links: Links, view: int, work: np.ndarray, entity: int, label: int) -> None:
    """Set an entity's label, and its two components' summaries. Their parameters must later be drawn afresh."""
    _require(chain, links, view, work, entity)
    if not 0 <= label < chain.components[view]:
        raise ClicError("A schedule set a label outside 0 .. chain.components[view] - 1.")
    part = method_at(links, _COUNT * view + _MOVE_ROW)
    call(part.function, part.data, part.params, work, entity, chain.labels[view, entity], label)
    chain.labels[view, entity] = label
