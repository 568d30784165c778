"""Compilation, caching and the calls between the engine and plugins. Nothing here knows the model.

Other packages import `jit`, `bundle`, `calls`, `raw`, `links`, `maths` and `random`. These load whatever
the state of numba, so that a stored fit always opens; `support` says what is wrong once compiled code is needed.
"""
