"""Functions and random draws for plugins. Each works in compiled and in plain code."""

from clic.compiled.maths import HALF_LOG_2_PI, dot, fast_exp, fast_log, fast_log_gamma, log_logistic, log_rising, total
from clic.compiled.random import (
    draw_concentration,
    draw_dirichlet,
    draw_gamma,
    draw_index,
    draw_key,
    draw_log_gamma,
    draw_log_uniform,
    draw_normal,
    keyed_uniform,
    normalize_logs,
    pick,
)

__all__ = [
    "HALF_LOG_2_PI",
    "dot",
    "draw_concentration",
    "draw_dirichlet",
    "draw_gamma",
    "draw_index",
    "draw_key",
    "draw_log_gamma",
    "draw_log_uniform",
    "draw_normal",
    "fast_exp",
    "fast_log",
    "fast_log_gamma",
    "keyed_uniform",
    "log_logistic",
    "log_rising",
    "normalize_logs",
    "pick",
    "total",
]
