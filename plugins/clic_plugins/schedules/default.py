"""The default schedule: the best exact combination that the kernels, the prior and the table's size allow."""

from collections.abc import Mapping
from typing import Any

import attrs
from numpy.random import Generator

from clic.plugin import Fields, Problem, Schedule, compiled, hookimpl
from clic.plugin.engine import ChainState, refresh_parameters
from clic_plugins.schedules.birth_death import BirthDeath
from clic_plugins.schedules.blocked import Blocked
from clic_plugins.schedules.collapsed import Collapsed
from clic_plugins.schedules.cycle import run_steps
from clic_plugins.schedules.joint import Joint
from clic_plugins.schedules.relabel import Relabel
from clic_plugins.schedules.reweigh import Reweigh
from clic_plugins.schedules.settings import Reach
from clic_plugins.schedules.split_merge import SplitMerge
from clic_plugins.schedules.transfer import Transfer, suits


@attrs.frozen
class Growth:
    """A rate that is (n / at) ** power, kept from `least` to `most`."""

    at: float
    power: float
    least: float
    most: float

    def __call__(self, n: float) -> float:
        return min(self.most, max(self.least, (n / self.at) ** self.power))


@attrs.frozen
class Tuning:
    """Rates are attempts per view and sweep. They were set by effective samples per second; all values are exact.

    A view is *narrow* if `Transfer` suits it. Its clusters overlap, and Gibbs steps move them freely but, on large
    tables, slowly. In other views clusters are sharp, and only moves of whole groups change them.

    Attributes:
        large: above this many entities one core is too few, so `Blocked` moves them; and the large moves get rarer,
            as the root of n, so that runs end.
        fixed: what multiplies the large moves' rates with set numbers of clusters. Chains then start in a good mode,
            and the more entities there are, the less likely they are to leave it.
        searching: the same for the chains that look for that mode.
        few_views: with more, a pair's members scatter over many contexts, where attempts cost more and achieve less.
        large_with_many_views: `Joint`'s cells, and so its cost for an entity, can then grow with n.
        collapsed: the chance that a sweep has a `Collapsed` step, by the numbers in a summary for each entity. It costs
            several Gibbs steps, and pays where clusters have few members for each parameter.
        most_summarized: entities times the numbers in a summary, which bounds that step's memory.
        splits, splits_per_cluster, births, relabels: the rates unless all views are narrow. Together they take half
            to three quarters of a sweep's time.
        beside_collapsed: what a sure `Collapsed` step multiplies those rates by, which keeps the moves at that share.
        across: the share of those attempts that take other views along. Births gain less by it, and have half.
        narrow_splits, narrow_across, narrow_scans: for `SplitMerge` if all views are narrow. Gibbs steps mix well on a
            small table, where the moves should cost less than they do.
        transfers, transfers_beside_reweigh: Gibbs steps trade mass in steps of 1 / sqrt(n), so the need grows with n.
        rounds, work_of_rounds: on middling tables more transfers are wasted, so a sweep repeats all its moves, as long
            as they come to no more than this many Gibbs steps' work.
    """

    large: int = 30_000
    fixed: Growth = Growth(at=1_000, power=-1.0, least=0.0, most=0.3)
    searching: Growth = Growth(at=1_000, power=-1.0, least=0.0, most=1.0)
    few_views: int = 3
    large_with_many_views: int = 500
    collapsed: Growth = Growth(at=1 / 6, power=1.5, least=0.0, most=1.0)
    most_summarized: int = 1_000_000
    splits: float = 0.15
    splits_per_cluster: float = 0.1
    births: float = 0.4
    relabels: float = 0.2
    beside_collapsed: float = 5.0
    across: float = 0.6
    narrow_splits: Growth = Growth(at=2_000, power=1.0, least=0.1, most=1.0)
    narrow_across: float = 0.15
    narrow_scans: int = 2
    transfers: Growth = Growth(at=330, power=1.5, least=0.4, most=8.0)
    transfers_beside_reweigh: Growth = Growth(at=1_000, power=1.3, least=0.3, most=8.0)
    rounds: Growth = Growth(at=300, power=1.0, least=1.0, most=4.0)
    work_of_rounds: float = 9.0


TUNING = Tuning()


@attrs.frozen
class _Refresh(Schedule):
    """Draws the kernels' parameters between two rounds of label moves."""

    @staticmethod
    @compiled
    def step(chain: ChainState, data: Fields, rng: Generator) -> None:
        for view in range(len(chain.components)):
            refresh_parameters(chain, view, rng)
        chain.counted = True


def _narrow(problem: Problem) -> list[bool]:
    return [problem.product_form and suits(each) for each in problem.coordinates]


def _group_moves(problem: Problem, easing: float, crowding: float) -> list[Schedule]:
    if not any(problem.can_split):
        return []
    if all(_narrow(problem)):
        rate = easing * crowding**2 * TUNING.narrow_splits(problem.n)
        return [SplitMerge(rate, across=TUNING.narrow_across, merges=1, redivisions=0, scans=TUNING.narrow_scans)]
    across = TUNING.across * crowding  # An attempt costs in proportion to its views.
    moves: list[Schedule] = [
        SplitMerge(easing * TUNING.splits, per_cluster=easing * TUNING.splits_per_cluster, across=across),
    ]
    if not all(problem.fixed):
        moves.append(BirthDeath(easing * TUNING.births, across=across / 2))
    return [*moves, Relabel(easing * TUNING.relabels)] if len(problem.views) > 1 else moves


def _collapsed_chance(problem: Problem) -> float:
    if not problem.product_form or problem.n * max(problem.summaries) > TUNING.most_summarized:
        return 0.0
    widths = (0 if narrow else width for width, narrow in zip(problem.summaries, _narrow(problem), strict=True))
    return TUNING.collapsed(max(widths) / problem.n)


def _narrow_rounds(n: int) -> list[Schedule]:
    rate = TUNING.transfers_beside_reweigh(n)
    moves = [Transfer(rate), Reweigh(), Joint()]
    rounds = max(1, round(min(TUNING.rounds(n), TUNING.work_of_rounds / (rate + 2))))
    return (rounds - 1) * [*moves, _Refresh()] + moves


@attrs.frozen
class Default(Schedule):
    """Moves of whole groups where the kernels allow them, and then a Gibbs step. docs/moves.md has the rule."""

    step = staticmethod(run_steps)

    def adapt(self, problem: Problem) -> Schedule:
        return self

    def reach(self, problem: Problem) -> list[Reach]:
        views = zip(problem.can_split, _narrow(problem), strict=True)
        return ["clusters" if can_split or narrow else "entities" for can_split, narrow in views]

    def prepare(self, problem: Problem) -> Mapping[str, Any]:
        n, narrow = problem.n, _narrow(problem)
        rarity, crowding = min(1.0, (TUNING.large / n) ** 0.5), min(1.0, TUNING.few_views / len(problem.views))
        easing = (TUNING.searching if problem.searching else TUNING.fixed)(n) if all(problem.fixed) else rarity
        large = n > (TUNING.large if crowding == 1 else TUNING.large_with_many_views)
        chance = 0.0 if large else _collapsed_chance(problem)
        steps = _group_moves(problem, easing * (1 + (TUNING.beside_collapsed - 1) * chance**0.5), crowding)
        if all(narrow) and crowding == 1 and Reweigh().smallest <= n and not large:
            return {"steps": steps + _narrow_rounds(n)}
        if any(narrow):
            steps.append(Transfer(rarity * crowding**3 * TUNING.transfers(n)))
        if chance:
            return {"steps": [*steps, Collapsed(chance=chance), *([Joint()] if chance < 1 else [])]}
        return {"steps": [*steps, Blocked() if large else Joint()]}


@hookimpl
def clic_plugins() -> Mapping[str, type[Schedule]]:
    return {"default": Default}
