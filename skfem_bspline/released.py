"""Pickles name a class by its module. These are the modules in which a release had them."""

import sys
from importlib import import_module

from .media.materials import Material

_MOVED = {
    "helmholtz.conditions": "media.conditions",
    "helmholtz.waves": "media.waves",
    "helmholtz.sweeping": "studies.sweeping",
    "solvers.memory": "runtime.memory",
}
_GONE = {("splines.element", "_NoFacetDofs"): int, ("media.conditions", "Material"): Material}
"""Classes that have left a module, with what their instances come to."""


def keep_old_modules() -> None:
    """Let `pickle` find each class where it was when it was stored."""
    for old, new in _MOVED.items():
        sys.modules[f"{__package__}.{old}"] = import_module(f"{__package__}.{new}")
    for (module, name), kind in _GONE.items():
        setattr(import_module(f"{__package__}.{module}"), name, kind)
