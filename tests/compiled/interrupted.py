"""A program that signals itself at many moments of calls between compiled and plain code, and counts the outcomes."""

import signal
import sys
from collections import Counter

import numpy as np

from clic.compiled.bundle import Bundle
from clic.compiled.calls import RNG, VECTOR, Callee
from clic.compiled.jit import compiled
from clic.compiled.random import draw_normal
from clic.compiled.raw import call


def plain(state, values, rng):
    return state.one * values[0]


@compiled
def loop(address, state, rng, work):
    values = np.ones(1)
    for _ in range(1_000_000):
        for _ in range(work):
            rng.random()
        if call(address, state, values, rng) != 1.0:
            return


def hand_over_generators(rng):
    for _ in range(1_000_000):
        draw_normal(rng)


def outcome(action, seconds):
    try:
        signal.setitimer(signal.ITIMER_REAL, seconds)
        action()
    except BaseException as error:
        return type(error).__name__
    return "went on"


def main(times):
    state, rng = Bundle({"one": 1.0}), np.random.default_rng(0)
    callee = Callee(plain, (state, VECTOR, RNG), returns=True)
    wrong = Callee(lambda *_: 0.0, (state, VECTOR, RNG), returns=True)
    loop(wrong.address, state, rng, 0)
    draw_normal(rng)
    signal.signal(signal.SIGALRM, signal.default_int_handler)  # A timer is a Ctrl-C that can be aimed.
    actions = (
        lambda: loop(callee.address, state, rng, 0),
        lambda: loop(callee.address, state, rng, 20_000),
        lambda: hand_over_generators(rng),
    )
    moments = np.random.default_rng(0).uniform(1e-5, 1e-3, times)
    print(dict(Counter(outcome(action, seconds) for action in actions for seconds in moments)))


if __name__ == "__main__":
    main(int(sys.argv[1]))
