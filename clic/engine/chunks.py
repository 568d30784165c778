"""Work over entities in fixed chunks, so that the result is the same on any number of threads."""

from clic.compiled.jit import compiled
from clic.compiled.raw import as_address, call
from clic.plugin.kernel import Fields

BLOCK = 512  # entities whose densities are computed at once: they should stay in the first-level cache
CHUNK = 32 * BLOCK
FEWEST_CHUNKS_TO_SHARE = 4  # below this, waking another thread costs more than it saves


@compiled
def run_share(chain: Fields, task: int, data: int, total: int, worker: int, workers: int) -> None:
    for chunk in range(worker, (total + CHUNK - 1) // CHUNK, workers):
        chain.chunk_sums[chunk] = call(task, chain, data, chunk * CHUNK, min(total, (chunk + 1) * CHUNK))


@compiled
def for_chunks(chain: Fields, task: int, data: Fields, total: int) -> float:
    """The sum of `task(chain, data, start, stop)` over chunks of 0 .. total - 1, with total at most n.

    Chunks may run at the same time, so a task takes its random numbers from `keyed_uniform`.
    """
    chunks = (total + CHUNK - 1) // CHUNK
    if chain.share and chunks >= FEWEST_CHUNKS_TO_SHARE:
        call(chain.share, task, as_address(data), total)
    else:
        run_share(chain, task, as_address(data), total, 0, 1)
    result = 0.0
    for chunk in range(chunks):
        result += chain.chunk_sums[chunk]
    return result
