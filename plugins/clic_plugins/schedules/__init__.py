"""Ways to move the labels. All but `Published` leave the posterior exactly invariant."""

from clic_plugins.schedules.birth_death import BirthDeath
from clic_plugins.schedules.blocked import Blocked
from clic_plugins.schedules.collapsed import Collapsed
from clic_plugins.schedules.cycle import Cycle
from clic_plugins.schedules.default import Default
from clic_plugins.schedules.joint import Joint
from clic_plugins.schedules.per_view import BetweenCells, PerView
from clic_plugins.schedules.published import Published
from clic_plugins.schedules.relabel import Relabel
from clic_plugins.schedules.reweigh import Reweigh
from clic_plugins.schedules.split_merge import SplitMerge
from clic_plugins.schedules.transfer import Transfer

__all__ = [
    "BetweenCells",
    "BirthDeath",
    "Blocked",
    "Collapsed",
    "Cycle",
    "Default",
    "Joint",
    "PerView",
    "Published",
    "Relabel",
    "Reweigh",
    "SplitMerge",
    "Transfer",
]
