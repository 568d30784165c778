"""The numbers that the searches chose, checked against short runs with a cluster more or fewer.

A search merges greedily, and on labels that have barely settled. What counts is the posterior given the numbers, which
may spend a cluster otherwise than the search did.
"""

from collections.abc import Iterable
from functools import cached_property
from typing import Any, NamedTuple

import attrs
import numpy as np

from clic.defaults import starts
from clic.defaults.clusters import Found, counts
from clic.defaults.merging import LEAST_EVIDENCE, Points
from clic.defaults.pilots import Labels, Pilots, streams
from clic.defaults.starts import Mode
from clic.limits import MAX_COMPONENTS
from clic.model.plan import Plan

_CLEAR = 10.0  # evidence for a valley that leaves no doubt
_ROUNDS = 3  # of changes, and the most views that are tried one by one in each

Numbers = dict[str, int]


class Trial(NamedTuple):
    numbers: Numbers
    mode: Mode

    @property
    def merit(self) -> float:
        """The log marginal likelihood, less what each cluster must earn."""
        return self.mode.score - LEAST_EVIDENCE * sum(self.numbers.values())


@attrs.frozen(eq=False)
class Checks:
    """For the views of `plan` whose clusters are "auto", after these `searches`."""

    pilots: Pilots
    plan: Plan
    searches: list[Found]

    @cached_property
    def _points(self) -> dict[str, Points]:
        return self.pilots.points(self.plan)

    @cached_property
    def _votes(self) -> dict[str, list[int]]:
        views = [name for name, view in self.plan.sampled.model.views.items() if view.clusters == "auto"]
        return {v: [counts(each.labels)[v] if v in self._points else 1 for each in self.searches] for v in views}

    @cached_property
    def _shaped(self) -> list[str]:
        return [view for view in self._votes if view in self._points and self._points[view].has_shape]

    def chosen(self) -> tuple[Trial, dict[str, Any]]:
        """The choice, and for the header its evidence."""
        medians = {view: self._allowed(view, int(np.median(votes))) for view, votes in self._votes.items()}
        best = self._with_room_for_strays(self._best(medians, [each.labels for each in self.searches]))
        for view in (view for view in self._votes if view not in self._shaped):
            best = self._more_while_likelier(best, view)
        for rounds_left in range(_ROUNDS, -1, -1):
            nearby = self._nearby(best, rounds_left)
            best = self._preferred(*nearby) if rounds_left else nearby[0]
            if best is nearby[0]:
                break
        if (fewer := self._without_cut_humps(best)) is not best:
            best, *_ = nearby = self._nearby(fewer, 0)
        candidates = [
            {
                "clusters": numbers,
                "valley": {view: self._points[view].weakest(mode.labels[view]) for view in self._shaped},
                "log_evidence": mode.score - best.mode.score,
                "ari": [None if np.isnan(each) else each for each in mode.agreement],
            }
            for numbers, mode in nearby
        ]
        searches, others = {v: self._votes[v] for v in self._shaped}, [v for v in self._votes if v not in self._shaped]
        return best, {"candidates": candidates, "searches": searches, "by_likelihood": others}

    def _allowed(self, view: str, number: int) -> int:
        """The nearest number of clusters that the view can have."""
        known, limit = self.plan.known(view), self.plan.sampled.model.views[view].components or MAX_COMPONENTS
        return int(max(1, known.max() + 1, min(number, limit, known.max() + 1 + np.sum(known < 0))))

    def _changed(self, numbers: Numbers, views: Iterable[str], by: int) -> Numbers:
        return numbers | {view: self._allowed(view, numbers[view] + by) for view in views}

    def _best(self, numbers: Numbers, tried: list[Labels]) -> Trial:
        plan, rngs = self.plan.with_clusters(numbers), streams(list(numbers.values()), len(tried))
        return Trial(numbers, starts.best_first(self.pilots, "Checking the clusters", plan, tried, rngs)[0])

    def _weakest(self, trial: Trial, view: str) -> float:
        """The least evidence for a valley, among the pairs that need one."""
        labels, groups = trial.mode.labels[view], [each.groups for each in self.searches]
        found = (self._points[view].weakest(labels, own) for own in groups[: 1 if groups[0] is None else None])
        return float(np.median([np.inf if each is None else each for each in found]))

    def _with_room_for_strays(self, best: Trial) -> Trial:
        """A few far rows get a cluster of their own if they would otherwise take one, and make two groups share."""
        for _ in range(_ROUNDS):
            if (other := self._best(best.numbers, [{}, {}])).merit < best.merit:
                break
            labels, numbers = dict(best.mode.labels), best.numbers
            for view in self._shaped:
                strays, before = (self._points[view].are_strays(each.mode.labels[view]) for each in (other, best))
                if (strays & ~before).any():
                    labels[view] = np.where(strays & ~before, numbers[view], labels[view])
                    numbers = self._changed(numbers, [view], 1)
            if numbers == best.numbers:
                return other
            best = self._best(numbers, [labels])
        return best

    def _is_cut_hump(self, mode: Mode, view: str) -> bool:
        return all(self._points[view].is_cut_hump(mode.labels[view], each.groups) for each in self.searches)

    def _may_be_one_hump(self, trial: Trial, view: str) -> bool:
        large = self._points[view].are_large(trial.mode.labels[view])
        return bool(large.sum() == 1 < len(large)) or self._is_cut_hump(trial.mode, view)

    def _without_cut_humps(self, best: Trial) -> Trial:
        """Small clusters may be one hump's tails, and then the best mode spends them on cutting that hump."""
        while views := [view for view in self._shaped if self._may_be_one_hump(best, view)]:
            plan = self.plan.with_clusters(best.numbers)
            mode = starts.contest(self.pilots, plan, [best.mode.labels], 0)[0][0]
            numbers = self._changed(best.numbers, [view for view in views if self._is_cut_hump(mode, view)], -1)
            if numbers == best.numbers:
                break
            best = self._best(numbers, [mode.labels])
        return best

    def _more_while_likelier(self, best: Trial, view: str) -> Trial:
        """For a view with no shape to judge: add clusters until two in a row have not earned their place."""
        last, failures = best, 0
        while failures < 2 and (numbers := self._changed(last.numbers, [view], 1)) != last.numbers:
            afresh = {name: labels for name, labels in last.mode.labels.items() if name != view}
            last = self._best(numbers, [last.mode.labels, afresh])
            best, failures = (last, 0) if last.merit > best.merit else (best, failures + 1)
        return best

    def _nearby(self, best: Trial, seed: int) -> list[Trial]:
        """The same numbers, run on for as long as the rest; one more in each view; and one fewer where in doubt."""
        numbers, valleys = best.numbers, {view: self._weakest(best, view) for view in self._shaped}
        doubtful = sorted((v for v in numbers if valleys.get(v, 0) < _CLEAR), key=lambda view: valleys.get(view, 0))
        tried = [numbers, self._changed(numbers, numbers, 1), self._changed(numbers, doubtful or numbers, -1)]
        tried += [self._changed(numbers, [view], -1) for view in doubtful[:_ROUNDS]]
        tried = [own for place, own in enumerate(tried) if own not in tried[:place]]

        def visit(own: Numbers, rng: np.random.Generator) -> Trial:
            return Trial(own, starts.reach(self.pilots, self.plan.with_clusters(own), best.mode.labels, rng))

        return self.pilots.each("Checking the clusters", visit, tried, streams(seed, len(tried)))

    def _doubt(self, same: Trial, fewer: Trial) -> float:
        """A gain within its standard error does not overrule searches that all agree, with valleys that stand."""
        lowered = [view for view, number in fewer.numbers.items() if number < same.numbers[view]]
        is_vouched = all(
            view in self._shaped
            and set(self._votes[view]) == {same.numbers[view]}
            and self._weakest(same, view) > LEAST_EVIDENCE
            for view in lowered
        )
        return float(np.hypot(same.mode.error, fewer.mode.error)) * is_vouched

    def _preferred(self, same: Trial, *others: Trial) -> Trial:
        """Fewer clusters if they lose no likelihood, or end a slice; more if they gain it, and all stand clear."""
        fewer = [each for each in others if sum(each.numbers.values()) < sum(same.numbers.values())]
        best = max([same, *fewer], key=lambda each: each.merit)
        if best.merit - same.merit > self._doubt(same, best):
            return best
        sliced = {view for view in self._shaped if self._weakest(same, view) <= 0}
        for trial in fewer:
            lowered = {view for view, number in trial.numbers.items() if number < same.numbers[view]}
            if lowered <= sliced and all(self._weakest(trial, view) > LEAST_EVIDENCE for view in lowered):
                return trial
        for trial in (each for each in others if each.merit > best.merit):
            apart = [v for v in self._shaped if self._weakest(trial, v) > _CLEAR]
            apart = [v for v in apart if not self._points[v].are_strays(trial.mode.labels[v]).any()]
            if (numbers := self._changed(same.numbers, apart, 1)) != same.numbers:
                return self._best(numbers, [trial.mode.labels])
        return same
