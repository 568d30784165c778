"""What an automatic run may spend, counted from the sizes of the model and the table."""

import math
from typing import NamedTuple

import numpy as np

from clic.compiled.jit import is_compiled
from clic.model.part import Part
from clic.model.plan import Plan

TYPICAL_COMPONENTS = 20  # of an untruncated view, for estimates of size

# Work is counted in units that take about a nanosecond on a present-day core: see tests/benchmarks/budget.py.
_WORK = 45e9  # for a chain on a small table
_BARE_SWEEP = 10_000  # with no kernel at all
_SMALL_TABLE = 4_000  # entities; beyond it the work allowed grows with their square root
_FEWEST_SWEEPS, _MOST_SWEEPS = 300, 384_000
_KEPT_BYTES, _FEWEST_DRAWS, _MOST_DRAWS = 100e6, 100, 1000  # for a chain
_SET_SWEEPS = 12_000  # beyond which a run with set numbers of clusters gets half the work
_KEPT_ROWS = 2_000_000  # draws times entities
_LEAST_WARMUP = 200  # A large table's pilot run is this long, or as long as the warm-up if that is shorter.


def affordable_sweeps(plan: Plan) -> int:
    """The default of `max_sweeps`, to two figures."""
    sweeps = _WORK * math.sqrt(max(1.0, plan.n / _SMALL_TABLE)) / sweep_work(plan)
    return int(min(max(float(f"{sweeps:.2g}"), _FEWEST_SWEEPS), _MOST_SWEEPS))


class Affordable(NamedTuple):
    """For a call that gives no lengths: the most sweeps of a chain, the draws that it keeps, and its least warm-up."""

    sweeps: int
    draws: int
    warmup: int


def affordable(plan: Plan, draw_bytes: int) -> Affordable:
    """Chains keep fewer draws if those are large.

    With set numbers of clusters they start from a posterior draw and mix fast, so a shorter first round may do.
    If they still disagree after some thousands of sweeps, they are in modes that more sweeps seldom join.
    """
    sweeps, draws, warmup = affordable_sweeps(plan), min(_KEPT_BYTES // draw_bytes, _MOST_DRAWS), _LEAST_WARMUP
    if all(view.clusters for view in plan.model.views.values()):
        draws, warmup = min(draws, _MOST_DRAWS // 2, _KEPT_ROWS // plan.n), _LEAST_WARMUP // 4
        sweeps = min(sweeps, max(sweeps // 2, _SET_SWEEPS))
    return Affordable(sweeps, int(max(draws // 50 * 50, _FEWEST_DRAWS)), warmup)


def sweep_work(plan: Plan) -> float:
    return _BARE_SWEEP + sum(
        _part_work(part, plan.n, view.components or TYPICAL_COMPONENTS)
        for view, parts in zip(plan.model.views.values(), plan.parts.values(), strict=True)
        for part in parts
    )


def _part_work(part: Part, n: int, components: int) -> float:
    """From what the kernel prepared rather than from its columns, since it may work on a projection of them."""
    parameters = part.prepared.parameters
    each = sum(math.prod(part.shape(name, 1)) for name in parameters if parameters[name].axis == "component")
    data = sum(np.size(value) for value in part.prepared.data.values())
    moving_labels, drawing_components = n * (480 + 0.1 * components * each), components * (2_500 + 40 * each)
    integrating = 1 + 3 * min(1.0, 6 * part.prepared.summary / n)  # On small tables, with more large moves beside it.
    work = integrating * (moving_labels + drawing_components) + 8 * data
    return work if is_compiled(part.kernel.log_density) else 5 * work + 1e6
