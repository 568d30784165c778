"""What a schedule is told of a plan, and what it can do there."""

from collections.abc import Sequence

import numpy as np

from clic.engine.summaries import METHODS
from clic.errors import ClicError
from clic.model.part import Part
from clic.model.plan import Plan
from clic.plugin import Problem, Schedule
from clic.plugin.kernel import can


def free_elements(parts: Sequence[Part]) -> list[tuple[int, str, int, bool]]:
    """A component's free numbers, as (part, parameter, position, positive); none unless all parts have their prior."""
    if not all(can(part.kernel, "log_prior") for part in parts):
        return []
    found = []
    for index, part in enumerate(parts):
        for name, parameter in part.prepared.parameters.items():
            if parameter.axis == "component":
                free, positive = (np.broadcast_to(x, part.shape(name, 1)) for x in (parameter.free, parameter.positive))
                found += [(index, name, j, bool(positive.flat[j])) for j in np.flatnonzero(free).tolist()]
    return found


def summary_width(parts: Sequence[Part]) -> int:
    """Only a view of one part has its parameters integrated out."""
    able = len(parts) == 1 and can(parts[0].kernel, "draw_component", *METHODS)
    return parts[0].prepared.summary if able else 0


def holds_out(parts: Sequence[Part]) -> bool:
    return len(parts) == 1 and can(parts[0].kernel, "held_out") and parts[0].prepared.holds_out


def make_problem(plan: Plan) -> Problem:
    plan = plan.sampled
    views = plan.parts.values()
    return Problem(
        n=plan.n,
        views=tuple(plan.parts),
        can_split=tuple(all(can(part.kernel, "draw_component", "log_evidence") for part in parts) for parts in views),
        coordinates=tuple(len(free_elements(parts)) for parts in views),
        product_form=len(plan.steps) == 1,
        summaries=tuple(map(summary_width, views)),
        fixed=tuple(bool(view.clusters) for view in plan.model.views.values()),
        searching=any(view.clusters == "auto" for view in plan.model.views.values()),
    )


def adapted(schedule: Schedule, problem: Problem) -> Schedule:
    if (found := schedule.adapt(problem)) is None:
        raise ClicError(
            f"The schedule {type(schedule).__name__} needs a dependence prior of the product form, so it can move "
            'nothing in this model. Use schedule="default".'
        )
    return found


def require_movement(plan: Plan, schedule: Schedule) -> None:
    """Labels that never move would be reported as a posterior without doubt."""
    problem = make_problem(plan)
    for view, reach in zip(problem.views, adapted(schedule, problem).reach(problem), strict=True):
        if reach == "nothing":
            kernel = type(plan.model.views[view].kernel).__name__
            raise ClicError(
                f"The schedule {type(schedule).__name__} can move nothing in view {view!r}, which has {plan.n:,} "
                f'entities and the kernel {kernel}. Use schedule="default", or put it in a Cycle with "joint".'
            )


def views_without_large_moves(plan: Plan, schedule: Schedule) -> list[str]:
    """Those whose kernel lets the schedule move only single entities. Their chains can agree while stuck."""
    problem = make_problem(plan)
    views = zip(problem.views, problem.can_split, adapted(schedule, problem).reach(problem), strict=True)
    return [view for view, can_split, reach in views if not can_split and reach != "clusters"]
