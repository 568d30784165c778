"""Give plugins their memory, and link their functions into the tables that compiled code reads."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import accumulate
from types import MethodType
from typing import Any

import numpy as np

from clic.compiled.bundle import Bundle, address_of
from clic.compiled.calls import FLOAT, INDICES, INTEGER, MATRIX, RNG, VECTOR, Callee, require_result
from clic.compiled.jit import compiled, is_compiled
from clic.compiled.links import Link, link_element, link_method, link_rows, link_table
from clic.compiled.raw import call
from clic.engine.metropolis import MOST_MOVES, OWN_MOVES
from clic.engine.problem import free_elements, holds_out, summary_width
from clic.engine.state import ChainState
from clic.engine.summaries import METHODS, Summaries
from clic.engine.trial import BACKUPS, SLOTS
from clic.errors import ClicError
from clic.model.part import Part
from clic.plugin import Kernel, Problem, RhoUpdater, Schedule
from clic.plugin.schedule import Move

# After `data` and `params`: the other arguments, and whether a float comes back.
_SIGNATURES = {
    "log_density": ((INDICES, MATRIX), False),
    "update": ((INDICES, RNG), False),
    "draw_component": ((INDICES, INTEGER, RNG), False),
    "log_evidence": ((INDICES, INTEGER), True),
    "log_prior": ((INTEGER,), True),
    "held_out": ((INDICES, MATRIX, MATRIX, MATRIX), False),
}
_SUMMARY_SIGNATURES = ((INDICES, MATRIX), (MATRIX, INTEGER, INTEGER, VECTOR), (MATRIX, INTEGER, INTEGER, INTEGER))


def function_of(plugin: Any, name: str) -> Any:
    """A plugin's function; a compiled one takes no `self`, even if `@staticmethod` was left off."""
    function = getattr(plugin, name)
    return function.__func__ if isinstance(function, MethodType) and is_compiled(function.__func__) else function


@compiled
def _call_at(address: int, data: int, params: int, first: Any, second: Any, third: Any, fourth: Any) -> float:
    """Spares compiling each kernel again with a wrapper for Python. `*arguments` would be slow to type."""
    if second is None:
        return call(address, data, params, first)
    if third is None:
        return call(address, data, params, first, second)
    if fourth is None:
        return call(address, data, params, first, second, third)
    return call(address, data, params, first, second, third, fourth)


def caller(kernel: Kernel, name: str, data: Bundle, params: Bundle) -> Callable[..., Any]:
    """A kernel's function as the engine runs it, for Python to call with the arguments after `params`.

    Nothing checks those against `_SIGNATURES`.
    """
    function = function_of(kernel, name)
    if name not in _SIGNATURES:
        return partial(function, data, params)
    others, returns = _SIGNATURES[name]
    if not is_compiled(function):
        return lambda *arguments: require_result(function, function(data, params, *arguments), returns)
    callee = Callee(function, (data, params, *others), returns=returns)

    def relay(first: Any, second: Any = None, third: Any = None, fourth: Any = None) -> float:
        return _call_at(callee.address, address_of(data), address_of(params), first, second, third, fourth)

    return relay


class BoundPart:
    """A kernel's data and parameters in memory, with room for `capacity` components and the spare ones."""

    def __init__(self, part: Part, capacity: int) -> None:
        self.part, self.kernel, self.capacity = part, part.kernel, capacity
        self.parameters = part.prepared.parameters
        self.data = Bundle(part.prepared.data)
        # Zeros cost no memory until they are used, which most of an untruncated view's never are.
        self.arrays = {name: np.zeros(part.shape(name, capacity + SLOTS + BACKUPS)) for name in self.parameters}
        self.per_component = [name for name, each in self.parameters.items() if each.axis == "component"]
        self.params = Bundle(self._with_components(slice(capacity)))
        self.trial = Bundle(self._with_components(slice(capacity, capacity + SLOTS)))
        self.moves = {x.name: getattr(self.data, key) for key, x in part.prepared.data.items() if isinstance(x, Move)}
        self._callers: dict[str, Callable[..., Any]] = {}
        self.reset(slice(capacity, capacity + SLOTS + 1))

    def _with_components(self, rows: slice) -> dict[str, np.ndarray]:
        return {name: each[rows] if name in self.per_component else each for name, each in self.arrays.items()}

    def reset(self, components: slice = slice(None)) -> None:
        """Put these components, and all that is not per component, at their starting values."""
        for name, array in self._with_components(components).items():
            array[...] = self.parameters[name].start

    def call(self, name: str, *arguments: Any) -> Any:
        """Call one of the kernel's functions from Python."""
        if name not in self._callers:
            self._callers[name] = caller(self.kernel, name, self.data, self.params)
        return self._callers[name](*arguments)


def _firsts(by_view: Sequence[Sequence[Any]]) -> np.ndarray:
    return np.array([0, *accumulate(map(len, by_view))])


class Linker:
    """Makes links, and keeps alive what they point to. `moves` numbers the names of the schedule's moves."""

    def __init__(self, views: Sequence[Sequence[BoundPart]] = ()) -> None:
        self._views = views
        self._kept: list[Any] = []
        self.moves = {name: number for number, name in enumerate(OWN_MOVES)}

    def function(self, function: Any, arguments: Sequence[Any], *, returns: bool = False) -> int:
        self._kept.append(callee := Callee(function, arguments, returns=returns))
        return callee.address

    def bundle(self, fields: Any) -> Bundle:
        self._kept.append(bundle := Bundle(fields))
        return bundle

    def kernels(self) -> dict[str, np.ndarray]:
        """The fields of `ChainState` through which the engine reaches the views' parts."""
        views = self._views
        methods: dict[str, list[Link]] = {name: [] for name in (*_SIGNATURES, "trial_density")}
        guiding = [parts[0] for parts in views if holds_out([bound.part for bound in parts])]
        for bound in (bound for parts in views for bound in parts):
            for name, (others, returns) in _SIGNATURES.items():
                if name == "held_out" and bound not in guiding:  # So it is not compiled.
                    methods[name].append((0, 0, 0))
                    continue
                arguments = (bound.data, bound.params, *others)
                function = self.function(function_of(bound.kernel, name), arguments, returns=returns)
                params = bound.params if name in ("log_density", "update") else bound.trial
                methods[name].append(link_method(function, bound.data, params))
                if name == "log_density":
                    methods["trial_density"].append(link_method(function, bound.data, bound.trial))
        arrays = [[link_rows(b.arrays[x], b.params, x) for b in parts for x in b.per_component] for parts in views]
        free = [free_elements([bound.part for bound in parts]) for parts in views]
        return {name: link_table(links) for name, links in methods.items()} | {
            "holds_out": np.array([any(bound in guiding for bound in parts) for parts in views]),
            "first_part": _firsts(views),
            "first_array": _firsts(arrays),
            "arrays": link_table(link for links in arrays for link in links),
            "first_coordinate": _firsts(free),
            "coordinates": link_table(
                link_element(parts[part].arrays[name][parts[part].capacity :], position)
                for parts, elements in zip(views, free, strict=True)
                for part, name, position, _ in elements
            ),
            "positive": np.array([positive for elements in free for *_, positive in elements], bool),
        }

    def _summary_links(self, parts: Sequence[BoundPart]) -> list[Link]:
        """They are made only for a schedule that asks, so that others do not wait for them to compile."""
        if not summary_width([bound.part for bound in parts]):
            return [(0, 0, 0)] * len(METHODS)
        kernel, bundles = parts[0].kernel, (parts[0].data, parts[0].params)
        return [
            link_method(self.function(function_of(kernel, name), (*bundles, *others)), *bundles)
            for name, others in zip(METHODS, _SUMMARY_SIGNATURES, strict=True)
        ]

    def rho(self, updater: RhoUpdater, n: int) -> Link:
        data = self.bundle(updater.prepare(n))
        arguments = (data, FLOAT, INTEGER, INTEGER, RNG)
        return link_method(self.function(function_of(updater, "update"), arguments, returns=True), data)

    def schedule(self, schedule: Schedule, problem: Problem, chain: ChainState) -> Link:
        prepared = schedule.prepare(problem)
        data = self.bundle({name: self._field(value, problem, chain) for name, value in prepared.items()})
        for name, task in prepared.items():
            if callable(task):
                setattr(data, name, self.function(task, (chain, data, INTEGER, INTEGER), returns=True))
        return link_method(self.function(function_of(schedule, "step"), (chain, data, RNG)), data)

    def _field(self, value: Any, problem: Problem, chain: ChainState) -> Any:
        """A value of `Schedule.prepare` as compiled code reads it."""
        if isinstance(value, Summaries):
            return link_table(link for parts in self._views for link in self._summary_links(parts))
        if isinstance(value, Move):
            if self.moves.setdefault(value.name, len(self.moves)) >= MOST_MOVES:
                raise ClicError(f"The schedule names more than {MOST_MOVES} moves. Give some the same name.")
            return self.moves[value.name]
        if isinstance(value, list | tuple) and all(isinstance(each, Schedule) for each in value):
            steps = (each.adapt(problem) for each in value)
            return link_table(self.schedule(step, problem, chain) for step in steps if step is not None)
        if isinstance(value, list | tuple) and all(isinstance(each, Move) for each in value):
            return np.array([self._field(each, problem, chain) for each in value])
        return 0 if callable(value) else value
