"""The contract of a schedule: how a sweep moves the labels."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal, TypeAlias

import attrs
import numpy as np
from numpy.random import Generator

from clic.plugin.kernel import Fields
from clic.plugin.registry import Plugin

Reach: TypeAlias = Literal["nothing", "entities", "clusters"]


@attrs.frozen
class Problem:
    """What a schedule may know before the run. The tuples have one item a view.

    Attributes:
        n: the number of entities.
        views: the views' names.
        can_split: whether the kernel has `draw_component` and `log_evidence`.
        coordinates: how many free numbers a component has; 0 if the kernel has no `log_prior`.
        product_form: whether the dependence prior is one urn for all views, as `Product` is.
        summaries: the kernel's `Prepared.summary`; 0 if its parameters cannot be integrated out.
        fixed: whether the view has a set number of clusters, or is to get one. No move need then change that number.
        searching: whether this is one of the short chains that look for the clusters. Their draws are not kept.
    """

    n: int
    views: tuple[str, ...]
    can_split: tuple[bool, ...]
    coordinates: tuple[int, ...]
    product_form: bool = True
    summaries: tuple[int, ...] = attrs.Factory(lambda self: (0,) * len(self.views), takes_self=True)
    fixed: tuple[bool, ...] = attrs.Factory(lambda self: (False,) * len(self.views), takes_self=True)
    searching: bool = False


@attrs.frozen
class Move:
    """A field of `data` under which a Metropolis step is counted, by `name`, in `Fit.moves`.

    A schedule passes it to `engine.accept`, and a kernel to `maths.metropolis`.
    """

    name: str

    def __array__(self, dtype: Any = None, copy: Any = None) -> np.ndarray:
        """A kernel's `data` holds it as attempts and acceptances, which each chain counts for itself."""
        return np.zeros(2, np.int64)


class Schedule(Plugin):
    """Subclass it with `@attrs.frozen`, and write `step` with the help of `clic.plugin.engine`."""

    __slots__ = ()
    kind = "schedule"

    @property
    def exact(self) -> bool:
        """Whether it leaves the posterior invariant. If not, users are warned and the fit says so."""
        return True

    def adapt(self, problem: Problem) -> "Schedule | None":
        """The schedule to run in this one's place, or None if it must stand aside.

        By default it runs under priors of the product form only. One that knows the prior only through
        `engine.predictive` and `engine.log_label_prior` can always return itself.
        """
        return self if problem.product_form else None

    def reach(self, problem: Problem) -> Sequence[Reach]:
        """The most that it moves at once in each view. A run in which some view gets "nothing" is refused."""
        return ["entities"] * len(problem.views)

    def prepare(self, problem: Problem) -> Mapping[str, Any]:
        """What `step` reads as `data.<name>`: settings and scratch space, never state between sweeps.

        Besides arrays and numbers, a value may be an `engine.Move` or a list of them, for `engine.accept`;
        `engine.Summaries()`; a list of schedules, for `engine.run_step`; or a function
        `task(chain, data, start, stop) -> float`, for `engine.for_chunks`.
        """
        return {}

    def step(self, chain: Fields, data: Fields, rng: Generator, /) -> None:
        """Move `chain.labels`, and perhaps weights and components, given rho and gamma.

        A plain method, or a `@staticmethod @compiled` function.
        """
        raise NotImplementedError
