"""SciPy's BLAS and LAPACK, without the rest of ``scipy.linalg``.

That package takes as long to import as NumPy and all of ours together. Its two compiled modules
need none of it.
"""

from __future__ import annotations

import importlib
import sys
from importlib.machinery import PathFinder
from importlib.util import module_from_spec
from types import ModuleType

import scipy


def _load(public: str) -> ModuleType:
    """Return the routines of a module of ``scipy.linalg``; the module, if they have moved."""
    name = f"scipy.linalg._f{public}"
    spec = PathFinder.find_spec(name, [f"{folder}/linalg" for folder in scipy.__path__])
    if spec is None or spec.loader is None or "scipy.linalg" in sys.modules:
        return importlib.import_module(f"scipy.linalg.{public}")
    module = module_from_spec(spec)
    spec.loader.exec_module(module)
    sys.modules.pop(name, None)  # So that the package, if it is imported later, finds it as usual.
    return module


blas, lapack = _load("blas"), _load("lapack")
