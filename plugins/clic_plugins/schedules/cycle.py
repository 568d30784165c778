"""Schedules in turn."""

from collections.abc import Mapping, Sequence
from typing import Any, get_args

import attrs
from numpy.random import Generator

from clic import ClicError
from clic.plugin import Fields, Problem, Schedule, compiled, hookimpl, resolve
from clic.plugin.engine import ChainState, run_step
from clic_plugins.schedules.settings import Reach


def _as_steps(value: Sequence[Schedule | str], name: str = "Cycle.steps") -> tuple[Schedule, ...]:
    if not isinstance(value, list | tuple) or not value:
        raise ClicError(f"{name} must be a list of schedules or their names, not {value!r}.")
    return tuple(resolve(each, Schedule) for each in value)


@compiled
def run_steps(chain: ChainState, data: Fields, rng: Generator) -> None:
    for index in range(len(data.steps)):
        run_step(chain, data.steps[index], rng)
    chain.counted = True


@attrs.frozen
class Cycle(Schedule):
    """Each sweep runs all of `steps`, in order. One should move single entities, as "joint" does."""

    steps: tuple[Schedule, ...] = attrs.field(converter=_as_steps)

    step = staticmethod(run_steps)

    @property
    def exact(self) -> bool:
        return all(each.exact for each in self.steps)

    def adapt(self, problem: Problem) -> Schedule | None:
        return self if any(each.adapt(problem) is not None for each in self.steps) else None

    def reach(self, problem: Problem) -> list[Reach]:
        reaches = [step.reach(problem) for each in self.steps if (step := each.adapt(problem)) is not None]
        return [max(view, key=get_args(Reach).index) for view in zip(*reaches, strict=True)]

    def prepare(self, problem: Problem) -> Mapping[str, Any]:
        return {"steps": self.steps}


@hookimpl
def clic_plugins() -> Mapping[str, type[Schedule]]:
    return {"cycle": Cycle}
