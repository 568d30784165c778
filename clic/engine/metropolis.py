"""The one accept step of every Metropolis-Hastings move. It counts attempts and acceptances by move."""

import json
from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import pandas as pd

from clic.compiled.jit import compiled
from clic.engine.state import ChainState
from clic.errors import ClicError

MOST_MOVES = 256  # names of moves in one schedule
OWN_MOVES = ("edge rho", "parent weights")  # the engine's, which come first
EDGE_RHO, PARENT_WEIGHTS = range(len(OWN_MOVES))


@compiled
def accept(chain: ChainState, move: int, log_ratio: float, log_uniform: float) -> bool:
    """Count an attempt of `move`, and say whether its log ratio exceeds the logarithm of a uniform draw.

    The caller draws the uniform, so that it can stop computing a ratio that is sure to fall short.
    """
    if not 0 <= move < len(chain.attempts):
        raise ClicError("A schedule's `move` must be a field of `data` that `prepare` set to a Move.")
    accepted = log_uniform < log_ratio
    chain.attempts[move] += 1
    chain.acceptances[move] += accepted
    return accepted


# Attempts and acceptances by move, as a chain's saved state holds them.


def save_counts(counts: Mapping[str, Sequence[int]]) -> dict[str, np.ndarray]:
    attempts, acceptances = np.array(list(zip(*counts.values(), strict=True)), np.int64)
    names = np.frombuffer(json.dumps(list(counts)).encode(), np.uint8)
    return {"move_names": names, "move_attempts": attempts, "move_acceptances": acceptances}


def read_counts(state: Mapping[str, np.ndarray] | None) -> dict[str, tuple[int, int]]:
    """Each move's attempts and acceptances. A state of format 1 has none."""
    if state is None or "move_names" not in state:
        return {}
    counts = zip(state["move_attempts"].tolist(), state["move_acceptances"].tolist(), strict=True)
    return dict(zip(json.loads(state["move_names"].tobytes()), counts, strict=True))


def moves_table(states: Iterable[Mapping[str, np.ndarray] | None]) -> pd.DataFrame:
    """A row for each move that these chains tried, warm-up included: `attempts`, `acceptances` and their `rate`."""
    rows = [(name, *counts) for state in states for name, counts in read_counts(state).items() if counts[0]]
    table = pd.DataFrame(rows, columns=["move", "attempts", "acceptances"]).groupby("move", sort=False).sum()
    return table.astype("int64").assign(rate=lambda each: each["acceptances"] / each["attempts"])
