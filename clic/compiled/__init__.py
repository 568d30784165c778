"""Compilation, caching and the calls between the engine and plugins. Nothing here knows the model."""
