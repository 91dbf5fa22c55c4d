"""The DSO's service: `python -m gridlane_dso.api`."""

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


def create_app(settings: OperatorSettings) -> FastAPI:
    return routes.create_app(Side("dso", PowerCase, _load), settings)


def serve(**overrides: Any) -> NoReturn:
    server.serve(create_app, OperatorSettings.load(**overrides), USUAL_PORT)


if __name__ == "__main__":
    server.main(serve)
