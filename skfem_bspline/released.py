"""Opening the pickles of earlier formats: where their classes were.

A module that no longer exists gets a stand-in when a pickle asks for it, and not before.
"""

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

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
    ("media.sommerfeld", "media.stratified.sommerfeld", "TooFar"),
    ("media.waves", "media.incident", _WAVES),
    ("studies.junctions", "studies.devices.result", "SParameters"),
    ("studies.lattice", "studies.adaptive.periodic_scene", "_Repeated"),
    ("studies.sweeping", "studies.sweep", "SweepError"),
    ("helmholtz.field", "helmholtz.fields.old_formats", "Field=OldField"),
    ("helmholtz.setting", "helmholtz.fields.old_formats", "Setting=OldSetting Wall=Unused"),
    ("helmholtz.exterior", "helmholtz.fields.old_formats", "Exterior=Unused"),
]
"""The old module, the new one, and the names; one that changed is written old=new. A module that
still exists must itself keep its old names, as `media.conditions` and `splines.element` do."""


class _OldModules(MetaPathFinder, Loader):
    """Finds the old modules of this package, and fills each with today's classes."""

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        is_old = any(name == f"{__package__}.{old}" for old, _, _ in _MOVED)
        return ModuleSpec(name, self) if is_old else None

    def exec_module(self, module: ModuleType) -> None:
        for old, new, names in _MOVED:
            if module.__name__ == f"{__package__}.{old}":
                home = import_module(f".{new}", __package__)
                for old_name, _, new_name in (name.partition("=") for name in names.split()):
                    setattr(module, old_name, getattr(home, new_name or old_name))


def keep_old_modules() -> None:
    """Let `pickle` find each class where it was when it was stored."""
    sys.meta_path.append(_OldModules())
