"""The default schedule: the best exact combination that the kernels and the table's size allow."""

from collections.abc import Mapping
from typing import Any

import attrs
from numpy.random import Generator

from clic.plugin import Fields, Problem, Schedule, compiled, hookimpl
from clic.plugin.engine import refresh_parameters
from clic_plugins.schedules.blocked import Blocked
from clic_plugins.schedules.cycle import run_steps
from clic_plugins.schedules.joint import Joint
from clic_plugins.schedules.relabel import Relabel
from clic_plugins.schedules.reweigh import Reweigh
from clic_plugins.schedules.split_merge import SplitMerge
from clic_plugins.schedules.transfer import Transfer, suits


@attrs.frozen
class _Refresh(Schedule):
    """Draws the kernels' parameters between two rounds of label moves."""

    @staticmethod
    @compiled
    def step(chain: Fields, data: Fields, rng: Generator) -> None:
        for view in range(len(chain.components)):
            refresh_parameters(chain, view, rng)
        chain.counted = True


def _narrow_rounds(n: int) -> list[Schedule]:
    """Narrow views overlap, and their densities are cheap, so `Reweigh` does part of the work of transfers.

    On middling tables, where more transfers would be wasted, a sweep goes round up to three times instead.
    """
    rate = min(8.0, max(0.3, (n / 1_000) ** 1.3))
    moves, rounds = [Transfer(rate), Reweigh(), Joint()], max(1, round(min(n / 300, 9 / (2 + rate))))
    return (rounds - 1) * [*moves, _Refresh()] + moves


@attrs.frozen
class Default(Schedule):
    """`SplitMerge`, `Transfer` and `Reweigh` where they suit, then `Joint` or, on large problems, `Blocked`."""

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
            if all(transferable):
                steps.append(SplitMerge(easing * crowding * min(1.0, 0.1 + n / 2_000), across=0.2))
            else:
                across = 0.6 * min(1.0, 3 / len(problem.views))
                steps += [SplitMerge(0.3 * easing, per_cluster=0.25 * easing, across=across), Relabel(0.5 * easing)]
        # Joint uses one core, and with many views its cells, and so its cost per entity, can grow with n.
        large = n > (30_000 if crowding == 1 else 500)
        if crowding == 1 and all(transferable) and Reweigh().smallest <= n and not large:
            return {"steps": steps + _narrow_rounds(n)}
        if any(transferable):
            steps.append(Transfer(easing * crowding**1.5 * min(8.0, max(0.4, (n / 330) ** 1.5))))
        return {"steps": [*steps, Blocked() if large else Joint()]}


@hookimpl
def clic_plugins() -> Mapping[str, type[Schedule]]:
    return {"default": Default}
