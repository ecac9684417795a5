"""Libraries that take long to import, and that many calls never need. Each loads on first use."""

import importlib
from typing import TYPE_CHECKING, Any


class Deferred:
    """Unlike `importlib.util.LazyLoader`, it is safe on threads, and not in `sys.modules`."""

    def __init__(self, module: str) -> None:
        self._module = module

    def __getattr__(self, name: str) -> Any:
        return getattr(importlib.import_module(self._module), name)


if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr
    from scipy import optimize, sparse
else:
    pd, xr = Deferred("pandas"), Deferred("xarray")
    optimize, sparse = Deferred("scipy.optimize"), Deferred("scipy.sparse")

__all__ = ["optimize", "pd", "sparse", "xr"]
