"""Work over entities in fixed chunks, so that the result is the same on any number of threads."""

from clic.compiled.jit import compiled
from clic.compiled.raw import as_address, call, take_ticket
from clic.engine.state import ChainState
from clic.plugin.kernel import Fields

# Entities whose densities are computed at once. With a power of two, a table's rows would compete for one place in
# the processor's cache.
BLOCK = 480
CHUNK = 32 * BLOCK
FEWEST_CHUNKS_TO_SHARE = 4  # below this, waking another thread costs more than it saves


@compiled
def run_share(chain: ChainState, task: int, data: int, total: int) -> None:
    """Run chunks until none is left, so that a thread on a slow or busy core holds nobody up."""
    while True:
        chunk = take_ticket(chain.next_chunk)
        if chunk * CHUNK >= total:
            return
        chain.chunk_sums[chunk] = call(task, chain, data, chunk * CHUNK, min(total, (chunk + 1) * CHUNK))


@compiled
def for_chunks(chain: ChainState, task: int, data: Fields, total: int) -> float:
    """The sum of `task(chain, data, start, stop)` over chunks of 0 .. total - 1, with total at most n.

    Chunks may run at the same time, so a task takes its random numbers from `keyed_uniform`.
    """
    chunks = (total + CHUNK - 1) // CHUNK
    chain.next_chunk[0] = 0
    if chain.share and chunks >= FEWEST_CHUNKS_TO_SHARE:
        call(chain.share, task, as_address(data), total)
    else:
        run_share(chain, task, as_address(data), total)
    result = 0.0
    for chunk in range(chunks):
        result += chain.chunk_sums[chunk]
    return result
