"""Kernels for data over time: growth curves and survival."""
