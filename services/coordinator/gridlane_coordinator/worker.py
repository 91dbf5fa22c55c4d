"""More workers for a coordinator's queue, on any host: `python -m gridlane_coordinator.worker`."""

from typing import Any, NoReturn

from fastapi import FastAPI

from gridlane_coordinator.crew import Crew
from gridlane_coordinator.runs import Runs
from gridlane_shared.errors import InputError, Problem
from gridlane_shared.service import application, server
from gridlane_shared.service.settings import CoordinatorSettings, variable


def create_app(settings: CoordinatorSettings) -> FastAPI:
    """It serves only /healthz and /metrics. With no Redis URL it uses the coordinator's embedded store."""
    if not settings.workers:
        raise InputError([Problem("bad_setting", variable("workers"), "it is 0", "Give a worker at least 1")])
    if settings.temporary and not settings.redis_url:
        cause, remedy = "a worker cannot share a temporary store", f"Use {variable('data_dir')} for both"
        raise InputError([Problem("bad_setting", variable("temporary"), cause, remedy)])
    runs = Runs(settings, attach=True)
    return application.create("worker", settings, runs, Crew(runs))


def serve(**overrides: Any) -> NoReturn:
    server.serve(create_app, CoordinatorSettings.load(**overrides), usual_port=0)


if __name__ == "__main__":
    server.main(serve)
