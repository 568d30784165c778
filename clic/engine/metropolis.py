"""The one accept step of every Metropolis-Hastings move. It counts attempts and acceptances by move."""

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
