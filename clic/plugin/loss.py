"""The contract of a loss."""

from clic.plugin.base import Plugin


class Loss(Plugin):
    """What a point estimate of a partition minimises."""

    __slots__ = ()
    kind = "loss"
