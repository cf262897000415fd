"""Pickles name a class by its module. These are the places at which a release had them."""

import sys
from importlib import import_module
from importlib.util import find_spec
from types import ModuleType, SimpleNamespace

_CONDITIONS = "Absorbing Condition Dirichlet Impedance Neumann SoundHard SoundSoft"
_WAVES = "PlaneWave PointSource Superposition Wave"
_MOVED = [
    ("helmholtz.conditions", "media.conditions", _CONDITIONS),
    ("helmholtz.conditions", "media.materials", "Material"),
    ("helmholtz.exact", "helmholtz.reference", "DiskSeries HankelWave"),
    ("helmholtz.exact", "helmholtz.fields.errors", "Errors"),
    ("helmholtz.field", "helmholtz.fields.field", "Field"),
    ("helmholtz.field", "helmholtz.fields.power", "CrossSections"),
    ("helmholtz.gratings", "helmholtz.closures.closure", "Efficiencies"),
    ("helmholtz.ports", "helmholtz.closures.port_modes", "Mode"),
    ("helmholtz.ring", "media.equivalent_sources", "NotSurrounded"),
    ("helmholtz.exterior", "media.equivalent_sources", "NoFreeSpace=NotSurrounded"),
    ("helmholtz.setting", "helmholtz.domain", "Setting=Domain"),
    ("helmholtz.sweeping", "studies.sweep", "SweepError"),
    ("helmholtz.waves", "media.incident", _WAVES),
    ("media.backgrounds", "media.layers", "Layers"),
    ("media.conditions", "media.materials", "Material"),
    ("media.sommerfeld", "media.stratified.sommerfeld", "TooFar"),
    ("media.waves", "media.incident", _WAVES),
    ("studies.junctions", "studies.s_parameters", "SParameters"),
    ("studies.lattice", "studies.adaptive.periodic_scene", "_Repeated"),
    ("studies.sweeping", "studies.sweep", "SweepError"),
]
"""The old module, the new one, and the names; one that changed is written old=new."""
_GONE = [
    ("helmholtz.exterior", "Exterior", SimpleNamespace),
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
