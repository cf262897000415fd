"""Opening the pickles of earlier formats: where their classes were, and what they held."""

import sys
from importlib import import_module
from importlib.util import find_spec
from types import ModuleType, SimpleNamespace

import numpy as np

from .helmholtz.closures.choice import closures_of
from .helmholtz.domain import Domain
from .helmholtz.fields.field import Field
from .helmholtz.fields.outlines import outlines
from .helmholtz.pml import box_around
from .media.background import GROUND
from .splines.element import ElementTriSpline


def _become(old: object, kind: type, state: dict) -> None:
    """Give an object that is being unpickled today's class, and a state of format 4."""
    old.__class__ = kind
    old.__setstate__(state | {"version": 4})  # type: ignore[attr-defined]


class _OldSetting:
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


class _OldField:
    """A `Field` in the formats 1 to 3, in which an estimate meant that it came from shapes."""

    def __setstate__(self, state: dict) -> None:
        domain, subject = state["_setting"], None
        if state["error_estimate"] is not None and not domain.background.heights:
            drawn = outlines(closures_of(domain)).reshape(2, -1)
            subject = box_around(drawn) if drawn.size else None
        _become(self, Field, state | {"_domain": domain, "_subject": subject})


_CONDITIONS = "Absorbing Condition Dirichlet Impedance Neumann SoundHard SoundSoft"
_WAVES = "PlaneWave PointSource Superposition Wave"
_MOVED = [
    ("helmholtz.conditions", "media.conditions", _CONDITIONS),
    ("helmholtz.conditions", "media.materials", "Material"),
    ("helmholtz.exact", "helmholtz.reference", "DiskSeries HankelWave"),
    ("helmholtz.exact", "helmholtz.fields.errors", "Errors"),
    ("helmholtz.field", "helmholtz.fields.power", "CrossSections"),
    ("helmholtz.gratings", "helmholtz.closures.closure", "Efficiencies"),
    ("helmholtz.ports", "helmholtz.guides.port_modes", "Mode"),
    ("helmholtz.closures.port_modes", "helmholtz.guides.port_modes", "Mode"),
    ("helmholtz.ring", "media.equivalent_sources", "NotSurrounded"),
    ("helmholtz.exterior", "media.equivalent_sources", "NoFreeSpace=NotSurrounded"),
    ("helmholtz.solve", "studies.solve", "solve_helmholtz"),
    ("helmholtz.sweeping", "studies.sweep", "SweepError"),
    ("helmholtz.waves", "media.incident", _WAVES),
    ("media.backgrounds", "media.layers", "Layers"),
    ("media.conditions", "media.materials", "Material"),
    ("media.sommerfeld", "media.stratified.sommerfeld", "TooFar"),
    ("media.waves", "media.incident", _WAVES),
    ("studies.junctions", "studies.devices.result", "SParameters"),
    ("studies.lattice", "studies.adaptive.periodic_scene", "_Repeated"),
    ("studies.sweeping", "studies.sweep", "SweepError"),
]
"""The old module, the new one, and the names; one that changed is written old=new."""
_GONE = [
    ("helmholtz.exterior", "Exterior", SimpleNamespace),
    ("helmholtz.field", "Field", _OldField),
    ("helmholtz.setting", "Setting", _OldSetting),
    ("helmholtz.setting", "Wall", SimpleNamespace),
    ("splines.element", "_NoFacetDofs", int),
]
"""Classes that no pickle holds any longer, with the type that their instances open as."""


def _old_module(name: str) -> ModuleType:
    """Return a module of this package; for one that no longer exists, an empty stand-in."""
    name = f"{__package__}.{name}"
    if name not in sys.modules and find_spec(name) is None:
        sys.modules[name] = ModuleType(name)
    return import_module(name)


def keep_old_modules() -> None:
    """Let `pickle` find each class where it was when it was stored."""
    for old_module, new_module, names in _MOVED:
        module = import_module(f"{__package__}.{new_module}")
        for name in names.split():
            old_name, _, new_name = name.partition("=")
            setattr(_old_module(old_module), old_name, getattr(module, new_name or old_name))
    for old_module, old_name, stand_in in _GONE:
        setattr(_old_module(old_module), old_name, stand_in)
