"""Kernels for categories, ratings and counts."""
