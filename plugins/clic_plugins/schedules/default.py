"""The default schedule: the best exact combination that the kernels and the table's size allow."""

from collections.abc import Mapping
from typing import Any

import attrs

from clic.plugin import Problem, Schedule, hookimpl
from clic_plugins.schedules.blocked import Blocked
from clic_plugins.schedules.cycle import run_steps
from clic_plugins.schedules.joint import Joint
from clic_plugins.schedules.split_merge import SplitMerge
from clic_plugins.schedules.transfer import Transfer, suits


@attrs.frozen
class Default(Schedule):
    """`SplitMerge` and `Transfer` where the kernels can, then `Joint` or, on large problems, `Blocked`."""

    step = staticmethod(run_steps)

    def prepare(self, problem: Problem) -> Mapping[str, Any]:
        steps: list[Schedule] = []
        n, transferable = problem.n, [suits(each) for each in problem.coordinates]
        # Gibbs steps mix well on a small table, where the moves should cost less than they do. They need
        # more help as n grows; on the largest tables the rates fall again, so that runs end.
        easing = min(1.0, (30_000 / n) ** 0.5)
        # With many views, a pair's members scatter over many contexts: attempts cost more and achieve less.
        crowding = min(1.0, 3 / len(problem.views)) ** 2
        if any(problem.can_split):
            steps.append(SplitMerge(easing * (crowding * min(1.0, 0.1 + n / 2_000) if all(transferable) else 1.0)))
        if any(transferable):
            steps.append(Transfer(easing * crowding**1.5 * min(8.0, max(0.4, (n / 330) ** 1.5))))
        # Joint uses one core, and with many views its cells, and so its cost per entity, can grow with n.
        large = problem.n > (30_000 if len(problem.views) <= 3 else 500)
        return {"steps": [*steps, Blocked() if large else Joint()]}


@hookimpl
def clic_plugins() -> Mapping[str, type[Schedule]]:
    return {"default": Default}
