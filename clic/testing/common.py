"""What the conformance checks share."""

import json
from collections.abc import Callable
from functools import wraps
from typing import ParamSpec

import numpy as np
from scipy import stats

from clic.errors import ClicError
from clic.model.serialize import decode, encode
from clic.plugin.registry import Plugin

Arguments = ParamSpec("Arguments")

# The chance that one statistical comparison rejects a right plugin.
FALSE_ALARM = 1e-6


def require(condition: object, message: str) -> None:
    if not condition:
        raise AssertionError(message)


def failing_on_errors(check: Callable[Arguments, None]) -> Callable[Arguments, None]:
    """What the engine would refuse in a plugin is a failed check."""

    @wraps(check)
    def checked(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> None:
        try:
            check(*arguments, **keywords)
        except ClicError as error:
            raise AssertionError(str(error)) from error

    return checked


def check_round_trip(plugin: Plugin) -> None:
    name = type(plugin).__name__
    try:
        stored = json.dumps(encode(plugin))
        rebuilt = decode(json.loads(stored))
    except (ClicError, TypeError, ValueError) as error:
        raise AssertionError(f"{name}'s config does not survive a round trip through JSON: {error}") from error
    require(
        json.dumps(encode(rebuilt)) == stored,
        f"{name}'s config changes in a round trip through JSON, to {rebuilt!r}. A field's converter must "
        "accept its own result unchanged.",
    )


def frequency_p_value(counts: np.ndarray, probabilities: np.ndarray) -> float:
    """Pearson's test of independent draws, with the rare outcomes pooled."""
    expected = counts.sum() * probabilities / probabilities.sum()
    order = np.argsort(expected)
    pooled = max(int((expected < 10).sum()), int(np.searchsorted(np.cumsum(expected[order]), 10)) + 1)
    counts, expected = (np.append(each[order[pooled:]], each[order[:pooled]].sum()) for each in (counts, expected))
    return (
        float(stats.chi2.sf(((counts - expected) ** 2 / expected).sum(), len(counts) - 1)) if len(counts) > 1 else 1.0
    )
