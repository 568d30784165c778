"""A `SimpleKernel`'s log likelihood, plain or compiled, behind one address that evaluates it on many points.

A *unit* is a set of columns with parameters of their own: each column if the likelihood takes one, or else all.
"""

import inspect
from collections.abc import Callable, Sequence
from functools import cache, lru_cache
from typing import Any

import numpy as np

from clic.compiled.calls import Callee
from clic.compiled.jit import compiled, inlined, is_compiled
from clic.compiled.raw import call
from clic.errors import ClicError
from clic.plugin.kernel import Fields
from clic.plugin.simple.priors import IMPOSSIBLE

_CUBE = np.zeros((0, 0, 0))
_LOOP = """
def terms(y, values, out):
    for unit in range(out.shape[0]):
        for point in range(out.shape[1]):
            {parameters}, = {read}
            for i in range(out.shape[2]):
                out[unit, point, i] = function({arguments})
"""


def method_of(kernel: Any, name: str) -> Any:
    """The author's function, which may be written with `self` or without."""
    function = getattr(kernel, name)
    if not inspect.ismethod(function):
        return function
    if arguments_of(function.__func__)[:1] not in (("self",), ("cls",)):
        return function.__func__
    if is_compiled(function.__func__):
        raise ClicError(f"{type(kernel).__name__}.{name} is compiled, so it has no `self`: drop it.")
    return function


def arguments_of(function: Any) -> tuple[str, ...]:
    """Without `self`, if it is bound."""
    if inspect.ismethod(function):
        return _arguments(function.__func__)[1:]
    return _arguments(function.py_func if is_compiled(function) else function)


@lru_cache(256)
def _arguments(function: Callable[..., Any]) -> tuple[str, ...]:
    return tuple(inspect.signature(function).parameters)


class _Address(np.ndarray):
    """A field that holds a function's address, and keeps the function alive for as long as the field is."""

    callee: Callee


def bind(function: Any, parameters: Sequence[str]) -> np.ndarray:
    """The address of terms(y, values, out), where out[unit, point, i] = f(y[unit, :, i], values[unit, point])."""
    if is_compiled(function):
        callee = _compiled_terms(function, tuple(parameters))
    else:
        callee = Callee(_plain_terms(function, parameters), [_CUBE] * 3)
    address = np.array(callee.address).view(_Address)
    address.callee = callee
    return address


def _plain_terms(function: Any, parameters: Sequence[str]) -> Callable[..., None]:
    observed = [name for name in arguments_of(function) if name not in parameters]

    def terms(y: np.ndarray, values: np.ndarray, out: np.ndarray) -> None:
        given = {name: y[:, j, None] for j, name in enumerate(observed)}
        given |= {name: values[:, :, j, None] for j, name in enumerate(parameters)}
        with np.errstate(all="ignore"):
            result = function(**given)
        if np.shape(result) != out.shape:
            raise ClicError(
                f"{function.__qualname__} must work element by element and use the observations and parameters: "
                f"return the log likelihood of each, without summing. It gave the shape {np.shape(result)}, "
                f"and its arguments broadcast to {out.shape}."
            )
        out[...] = result

    return terms


@cache
def _compiled_terms(function: Any, parameters: tuple[str, ...]) -> Callee:
    """numba cannot unpack an array into arguments, so the loop is written out for this function's."""
    names = arguments_of(function)
    observed = [name for name in names if name not in parameters]
    source = _LOOP.format(
        parameters=", ".join(f"p{j}" for j in range(len(parameters))),
        read="".join(f"values[unit, point, {j}], " for j in range(len(parameters))),
        arguments=", ".join(
            f"p{parameters.index(name)}" if name in parameters else f"y[unit, {observed.index(name)}, i]"
            for name in names
        ),
    )
    scope = {"function": inlined(function.py_func), "__name__": function.py_func.__module__}
    exec(source, scope)
    terms: Any = scope["terms"]
    terms.__qualname__ = function.py_func.__qualname__
    return Callee(compiled(terms), [_CUBE] * 3)


@compiled
def evaluate(address: int, y: np.ndarray, values: np.ndarray, out: np.ndarray) -> None:
    """Call what `bind` gave."""
    call(address, y, values, out)


@compiled
def block_size(values: np.ndarray) -> int:
    """How many rows to evaluate at once: few enough to stay in the cache, and enough to pay for a call to NumPy."""
    return max(64, 16_384 // max(1, values.shape[0] * values.shape[1]))


@compiled
def log_likelihoods(data: Fields, rows: np.ndarray, units: np.ndarray, values: np.ndarray) -> np.ndarray:
    """(unit, point, row) for (unit, point, parameter) values: 0 if missing, and `IMPOSSIBLE` if not finite."""
    y, out = np.empty((len(units), data.y.shape[1], len(rows))), np.empty((len(units), values.shape[1], len(rows)))
    seen = np.empty(len(rows))
    for place in range(len(units)):
        for j in range(y.shape[1]):
            column = data.y[units[place], j]
            for i in range(len(rows)):
                y[place, j, i] = column[np.uint32(rows[i])]
    call(data.terms, y, values, out)
    for place in range(len(units)):
        column = data.seen[units[place]]
        for i in range(len(rows)):
            seen[i] = column[np.uint32(rows[i])]
        for point in range(out.shape[1]):
            terms = out[place, point]
            for i in range(len(terms)):
                terms[i] = seen[i] * (terms[i] if abs(terms[i]) < -IMPOSSIBLE else IMPOSSIBLE)
    return out
