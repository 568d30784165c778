"""Give plugins their memory and their functions addresses, in the tables that compiled code reads."""

from collections.abc import Callable, Sequence
from functools import partial
from types import MethodType
from typing import Any

import numpy as np

from clic.compiled.bundle import Bundle, address_of, length_address
from clic.compiled.calls import FLOAT, INDICES, INTEGER, MATRIX, RNG, Callee, require_result
from clic.compiled.jit import compiled, is_compiled
from clic.compiled.raw import call
from clic.engine.kernels import FUNCTIONS
from clic.engine.trial import SLOTS
from clic.model.part import Part
from clic.plugin import Kernel, Problem, RhoUpdater, Schedule
from clic.plugin.kernel import can
from clic.plugin.schedule import Move

# After `data` and `params`: the other arguments, and whether a float comes back.
_SIGNATURES = {
    "log_density": ((INDICES, MATRIX), False),
    "update": ((INDICES, RNG), False),
    "draw_component": ((INDICES, INTEGER, RNG), False),
    "log_evidence": ((INDICES, INTEGER), True),
    "log_prior": ((INTEGER,), True),
}


def function_of(plugin: Any, name: str) -> Any:
    """A plugin's function; a compiled one takes no `self`, even if `@staticmethod` was left off."""
    function = getattr(plugin, name)
    return function.__func__ if isinstance(function, MethodType) and is_compiled(function.__func__) else function


@compiled
def _call_at(address: int, data: int, params: int, first: Any, second: Any, third: Any) -> float:
    """Spares compiling each kernel again with a wrapper for Python. `*arguments` would be slow to type."""
    if second is None:
        return call(address, data, params, first)
    if third is None:
        return call(address, data, params, first, second)
    return call(address, data, params, first, second, third)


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

    def relay(first: Any, second: Any = None, third: Any = None) -> float:
        return _call_at(callee.address, address_of(data), address_of(params), first, second, third)

    return relay


class BoundPart:
    """A kernel's data and parameters in memory, with room for `capacity` components and the spare ones."""

    def __init__(self, part: Part, capacity: int) -> None:
        self.part, self.kernel, self.capacity = part, part.kernel, capacity
        self.parameters = part.prepared.parameters
        self.data = Bundle(part.prepared.data)
        # Zeros cost no memory until they are used, which most of an untruncated view's never are.
        self.arrays = {name: np.zeros(part.shape(name, capacity + SLOTS + 1)) for name in self.parameters}
        self.per_component = [name for name, each in self.parameters.items() if each.axis == "component"]
        self.params = Bundle(self._with_components(slice(capacity)))
        self.trial = Bundle(self._with_components(slice(capacity, capacity + SLOTS)))
        self._callers: dict[str, Callable[..., Any]] = {}
        self.reset(slice(capacity, None))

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

    def array_rows(self) -> list[tuple[int, int, int]]:
        return [
            (self.arrays[name].ctypes.data, self.arrays[name][0].size, length_address(self.params, name))
            for name in self.per_component
        ]

    def coordinate_rows(self) -> list[tuple[int, int, int]]:
        rows = []
        for name in self.per_component:
            slots, parameter = self.arrays[name][self.capacity :], self.parameters[name]
            first, second = slots.ctypes.data, slots[1:].ctypes.data
            positive = np.broadcast_to(parameter.positive, slots.shape[1:]).ravel()
            for j in np.flatnonzero(np.broadcast_to(parameter.free, slots.shape[1:])).tolist():
                rows.append((first + 8 * j, second + 8 * j, int(positive[j])))
        return rows


class Linker:
    """Hands out addresses, and keeps alive what they point to."""

    def __init__(self) -> None:
        self._kept: list[Any] = []
        self.moves: dict[str, int] = {}

    def function(self, function: Any, arguments: Sequence[Any], *, returns: bool = False) -> int:
        self._kept.append(callee := Callee(function, arguments, returns=returns))
        return callee.address

    def bundle(self, fields: Any) -> Bundle:
        self._kept.append(bundle := Bundle(fields))
        return bundle

    def part_row(self, bound: BoundPart) -> list[int]:
        row = []
        for name in FUNCTIONS:
            others, returns = _SIGNATURES[name]
            function, arguments = function_of(bound.kernel, name), (bound.data, bound.params, *others)
            row.append(self.function(function, arguments, returns=returns))
        return [*row, address_of(bound.data), address_of(bound.params), address_of(bound.trial)]

    def rho(self, updater: RhoUpdater, n: int) -> tuple[int, int]:
        data = self.bundle(updater.prepare(n))
        arguments = (data, FLOAT, INTEGER, INTEGER, RNG)
        return self.function(function_of(updater, "update"), arguments, returns=True), address_of(data)

    def schedule(self, schedule: Schedule, problem: Problem, chain: Bundle) -> tuple[int, int]:
        fields = dict(schedule.prepare(problem))
        tasks = {name: value for name, value in fields.items() if callable(value)}
        for name, value in fields.items():
            if isinstance(value, Move):
                fields[name] = self.moves.setdefault(value.name, len(self.moves))
            elif isinstance(value, list | tuple) and value and all(isinstance(each, Move) for each in value):
                fields[name] = np.array([self.moves.setdefault(each.name, len(self.moves)) for each in value])
            elif isinstance(value, list | tuple) and all(isinstance(each, Schedule) for each in value):
                rows = [self.schedule(each, problem, chain) for each in value]
                fields[name] = np.array(rows, np.int64).reshape(-1, 2)
        data = self.bundle(fields | dict.fromkeys(tasks, 0))
        for name, task in tasks.items():
            setattr(data, name, self.function(task, (chain, data, INTEGER, INTEGER), returns=True))
        return self.function(function_of(schedule, "step"), (chain, data, RNG)), address_of(data)


def coordinate_rows(parts: Sequence[BoundPart]) -> list[tuple[int, int, int]]:
    """A view's free numbers; none unless every part can give their prior."""
    if not all(can(bound.kernel, "log_prior") for bound in parts):
        return []
    return [row for bound in parts for row in bound.coordinate_rows()]
