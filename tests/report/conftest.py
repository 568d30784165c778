from tests.plot.conftest import close_figures, hostile, varied

__all__ = ["close_figures", "hostile", "varied"]
