"""What the pickles of fields held in the formats 1 to 3."""

from types import SimpleNamespace

import numpy as np

from ...media.background import GROUND
from ...splines.element import ElementTriSpline
from ..closures.choice import closures_of
from ..domain import Domain
from ..pml import box_around
from .field import Field
from .outlines import outlines

Unused = SimpleNamespace
"""What a class opens as whose instances are no longer needed."""


def _become(old: object, kind: type, state: dict) -> None:
    """Give an object that is being unpickled today's class, and a state of format 4."""
    old.__class__ = kind
    old.__setstate__(state | {"version": 4})  # type: ignore[attr-defined]


class OldSetting:
    """A `Domain` in the formats 1 to 3."""

    def __setstate__(self, state: dict) -> None:
        new: dict = {"background": None, "period": None} | state
        if "version" not in state:  # format 1 held the attributes, and not the arguments
            walls, materials = state["walls"], enumerate(state["materials"])
            new["element"] = ElementTriSpline(state["degree"], state["smoothness"])
            new["conditions"] = [(w.name, w.condition, np.unique(w.sides.facets)) for w in walls]
            new["media"] = [(m, np.flatnonzero(state["material_of"] == i)) for i, m in materials]
        if "background" in state:  # format 3 listed the walls that the background gives
            new["conditions"] = [wall for wall in new["conditions"] if wall[0] != GROUND]
        _become(self, Domain, new)


class OldField:
    """A `Field` in the formats 1 to 3, in which an estimate meant that it came from shapes."""

    def __setstate__(self, state: dict) -> None:
        domain, subject = state["_setting"], None
        if state["error_estimate"] is not None and not domain.background.heights:
            drawn = outlines(closures_of(domain)).reshape(2, -1)
            subject = box_around(drawn) if drawn.size else None
        _become(self, Field, state | {"_domain": domain, "_subject": subject})
