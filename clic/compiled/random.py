"""Random draws for compiled code."""

import math

import numpy as np
from numpy.random import Generator

from clic.compiled.jit import compiled, inlined
from clic.compiled.lanes import total
from clic.compiled.maths import fast_exp
from clic.compiled.raw import from_bits


@compiled
def draw_index(rng: Generator, size: int) -> int:
    """Uniform on 0 .. size - 1."""
    return int(rng.random() * size)


@compiled
def draw_log_uniform(rng: Generator) -> float:
    """The logarithm of a uniform draw: a Metropolis step accepts if its log ratio exceeds this."""
    return math.log(1.0 - rng.random())


@compiled
def metropolis(move: np.ndarray, log_ratio: float, rng: Generator) -> bool:
    """Whether to accept a kernel's proposal. It is counted, for `Fit.moves`, in a field of `data` that is a `Move`.

    That field holds (attempts, acceptances), so `move[0] += 1` counts a proposal that is refused outright.
    """
    accepted = draw_log_uniform(rng) < log_ratio
    move[0] += 1
    move[1] += accepted
    return accepted


@compiled
def draw_normal(rng: Generator) -> float:
    return rng.standard_normal()


@compiled
def draw_gamma(rng: Generator, shape: float) -> float:
    """Gamma(shape, 1), kept above 1e-300 so that it can be divided by."""
    return max(rng.standard_gamma(shape), 1e-300)


@compiled
def draw_log_gamma(rng: Generator, shape: float) -> float:
    """The logarithm of a Gamma(shape, 1) draw. Small shapes would underflow on the plain scale."""
    if shape >= 1:
        return math.log(draw_gamma(rng, shape))
    return math.log(draw_gamma(rng, shape + 1)) + draw_log_uniform(rng) / max(shape, 1e-280)


@compiled
def normalize_logs(values: np.ndarray) -> None:
    """Turn log weights into probabilities, in place."""
    top = values[0]
    for value in values:
        top = max(top, value)
    for k in range(len(values)):
        values[k] = fast_exp(values[k] - top)
    factor = 1 / total(values)
    for k in range(len(values)):
        values[k] *= factor


@compiled
def draw_dirichlet(rng: Generator, values: np.ndarray) -> None:
    """Replace the shapes in `values` by a draw from their Dirichlet distribution."""
    for k in range(len(values)):
        values[k] = draw_log_gamma(rng, values[k])
    normalize_logs(values)


@compiled
def draw_table_count(rng: Generator, concentration: float, customers: int) -> int:
    """The sum of Bernoulli(a / (a + j)) over j = 0 .. customers - 1, with a the concentration."""
    tables, j = min(customers, 1), 1
    while j < customers:
        chance = concentration / (concentration + j)
        if chance > 0.2:
            tables += rng.random() < chance
        else:
            # Chances only fall, so jump to the next success at this chance and thin it to the true one.
            wait = draw_log_uniform(rng) / math.log1p(-chance)
            if not wait < customers - j:
                break
            j += int(wait)
            tables += rng.random() * chance < concentration / (concentration + j)
        j += 1
    return tables


@compiled
def draw_concentration(
    rng: Generator, current: float, shape: float, rate: float, tables: float, customers: float
) -> float:
    """Update a with density Gamma(a; shape, rate) * a^tables * Gamma(a) / Gamma(a + customers).

    This is Escobar and West's augmentation, with eta ~ Beta(a + 1, customers).
    """
    rate += math.log1p(draw_gamma(rng, customers) / draw_gamma(rng, current + 1))
    shape += tables - 1
    if rng.random() * (shape + customers * rate) < shape:
        shape += 1
    return max(draw_gamma(rng, shape) / rate, 1e-250)


@compiled
def draw_key(rng: Generator) -> int:
    """A key for `keyed_uniform`."""
    return (int(rng.random() * 2.0**31) << 32) + int(rng.random() * 2.0**32)


@inlined
def keyed_uniform(key: int, index: int) -> float:
    """Number `index` of the SplitMix64 stream `key`: the same whichever thread asks, and it vectorises."""
    z = np.uint64(key) + np.uint64(index) * np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    z ^= z >> np.uint64(31)
    return from_bits(np.int64(z >> np.uint64(12)) | 0x3FF0000000000000) - 1.0


@inlined
def pick(running_totals: np.ndarray, size: int, point: float) -> int:
    """The first of `size` running totals that exceeds `point`. It counts, since branches mispredict."""
    index = 0
    for k in range(size - 1):
        index += running_totals[k] <= point
    return index
