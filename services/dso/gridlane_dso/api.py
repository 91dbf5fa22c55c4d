"""The DSO's service: `python -m gridlane_dso.api`."""

import importlib
import sys
from collections.abc import Callable
from functools import partial
from typing import Any, NoReturn

from fastapi import FastAPI

from gridlane_dso.case import PowerCase
from gridlane_shared.service import server
from gridlane_shared.service.operator import routes
from gridlane_shared.service.operator.side import Engine, Side
from gridlane_shared.service.settings import OperatorSettings

USUAL_PORT = 8002


def _load() -> Engine:
    from gridlane_dso.solver import FeederSolver
    from gridlane_dso.validation import parse_case

    return Engine(parse_case, FeederSolver)


def _load_lightly() -> Engine:
    """Only for a process that is this service alone, where no other thread imports SciPy.

    Pyomo imports scipy.stats, a third of the start-up, if it finds SciPy loaded or sees it being loaded. If
    it does neither, it waits until it needs scipy.stats, which for our model is never.
    """
    scipy = importlib.import_module("scipy")
    del sys.modules["scipy"]
    try:
        importlib.import_module("pyomo.common.dependencies")
    finally:
        sys.modules["scipy"] = scipy
    return _load()


def create_app(settings: OperatorSettings, load: Callable[[], Engine] = _load) -> FastAPI:
    return routes.create_app(Side("dso", PowerCase, load), settings)


def serve(**overrides: Any) -> NoReturn:
    server.serve(partial(create_app, load=_load_lightly), OperatorSettings.load(**overrides), USUAL_PORT)


if __name__ == "__main__":
    server.main(serve)
