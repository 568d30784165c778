"""What an automatic run may spend, counted from the sizes of the model and the table."""

import math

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


def affordable_sweeps(plan: Plan) -> int:
    """The default of `max_sweeps`, to two figures."""
    sweeps = _WORK * math.sqrt(max(1.0, plan.n / _SMALL_TABLE)) / sweep_work(plan)
    return int(min(max(float(f"{sweeps:.2g}"), _FEWEST_SWEEPS), _MOST_SWEEPS))


def affordable_draws(draw_bytes: int) -> int:
    """How many draws a chain keeps: fewer if they are large."""
    return int(min(max(_KEPT_BYTES // draw_bytes // 50 * 50, _FEWEST_DRAWS), _MOST_DRAWS))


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
