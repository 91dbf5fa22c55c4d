"""Coordinate roads and a power feeder without sharing either operator's data.

The names in `__all__` are the public Python API (docs/python-api.md). Every other name and module, here and
in the `gridlane_*` packages, is internal and may change in any release.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from gridlane.addresses import Services
    from gridlane.advising import trip
    from gridlane.alone import assign, opf, powerflow
    from gridlane.api import capacity, example, local_services, solve, sweep
    from gridlane.importing import import_power, import_transport
    from gridlane.report import write_geojson, write_report
    from gridlane.result import Result
    from gridlane.validating import validate
    from gridlane_shared.errors import GridlaneError, InputError, ServiceError, SolverError

__version__ = "0.1.0"
__all__ = [
    "GridlaneError",
    "InputError",
    "Result",
    "ServiceError",
    "Services",
    "SolverError",
    "assign",
    "capacity",
    "example",
    "import_power",
    "import_transport",
    "local_services",
    "opf",
    "powerflow",
    "solve",
    "sweep",
    "trip",
    "validate",
    "write_geojson",
    "write_report",
]

_HOMES = {  # loaded on first use, so that `import gridlane` and every command start quickly
    "gridlane.addresses": ("Services",),
    "gridlane.advising": ("trip",),
    "gridlane.alone": ("assign", "opf", "powerflow"),
    "gridlane.api": ("capacity", "example", "local_services", "solve", "sweep"),
    "gridlane.importing": ("import_power", "import_transport"),
    "gridlane.report": ("write_geojson", "write_report"),
    "gridlane.result": ("Result",),
    "gridlane.validating": ("validate",),
    "gridlane_shared.errors": ("GridlaneError", "InputError", "ServiceError", "SolverError"),
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(module), name)
    raise AttributeError(f"module 'gridlane' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
