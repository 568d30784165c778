"""The bundled losses for point estimates of a partition."""

from clic_plugins.losses.binder import Binder
from clic_plugins.losses.fold import Fold
from clic_plugins.losses.nvi import NVI
from clic_plugins.losses.one_minus_ari import OneMinusARI
from clic_plugins.losses.vi import VI

__all__ = ["NVI", "VI", "Binder", "Fold", "OneMinusARI"]
