"""`gridlane serve` and `gridlane up`."""

import contextlib
import enum
import importlib
import shlex
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

import typer

from gridlane.addresses import USUAL_PORTS, Services, save_services
from gridlane.launch import compile_kernels
from gridlane.progress import Progress
from gridlane.stack import LocalStack
from gridlane.terminal import say
from gridlane_shared.errors import InputError, Problem, ServiceError

SERVICES_FILE = "up-services.json"
WATCH_SECONDS = 0.5


class Party(enum.StrEnum):
    TSO = "tso"
    DSO = "dso"
    COORDINATOR = "coordinator"
    WORKER = "worker"


def register(app: typer.Typer) -> None:
    app.command()(serve)
    app.command()(up)


def serve(
    party: Annotated[Party, typer.Argument(help="A worker advances the coordinator's queued runs.")],
    host: Annotated[str | None, typer.Option(help="Default: 127.0.0.1. Any other needs tokens.")] = None,
    port: Annotated[int | None, typer.Option(help="Default: coordinator 8000, TSO 8001, DSO 8002.")] = None,
    data_dir: Annotated[Path | None, typer.Option(metavar="DIR", help="For the embedded store.")] = None,
    workers: Annotated[int | None, typer.Option(help="Runs advanced at once by this process.")] = None,
) -> None:
    """Run one service. Tokens, TLS, the store and limits come from GRIDLANE_* variables."""
    settings = {"host": host, "port": port, "data_dir": data_dir}
    if party in (Party.COORDINATOR, Party.WORKER):
        module = "gridlane_coordinator." + ("worker" if party is Party.WORKER else "api")
        importlib.import_module(module).serve(**settings, workers=workers)
    elif workers is not None:
        cause = "only the coordinator and its workers advance runs"
        raise InputError(
            [Problem("usage", "--workers", cause, "For an operator, set GRIDLANE_SOLVER_THREADS")]
        )
    else:
        importlib.import_module(f"gridlane_{party}.api").serve(**settings)


def up(
    port: Annotated[
        int,
        typer.Option(min=0, max=65533, help="The coordinator's; the operators take the next two. 0: any."),
    ] = USUAL_PORTS["coordinator"],
    data_dir: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Keep cases and runs here. Default: until Ctrl-C.")
    ] = None,
) -> None:
    """Run all three services on this machine, with the examples ready in the console, until Ctrl-C."""
    progress = Progress()
    ports = {party: port + usual - USUAL_PORTS["coordinator"] for party, usual in USUAL_PORTS.items() if port}
    compile_kernels(progress)
    with contextlib.ExitStack() as held:
        if data_dir:
            held.enter_context(_sole_use(data_dir))
        stack = held.enter_context(LocalStack(data_dir, ports))
        with progress.step("Starting the TSO, the DSO and the coordinator"):
            _offer_examples(stack, progress)
        file = held.enter_context(_services_file(stack.services, data_dir))
        services = stack.services
        say(f"Console      {services.coordinator_url}/#token={services.coordinator_token}")
        say(f"Coordinator  {services.coordinator_url}/docs")
        say(f"TSO          {services.tso_url}/docs")
        say(f"DSO          {services.dso_url}/docs")
        say(f"Tokens       {file}")
        say("\nFrom another terminal:")
        say(f"  gridlane solve --example system2 --services {shlex.quote(str(file))}")
        say("\nPress Ctrl-C to stop.")
        with contextlib.suppress(KeyboardInterrupt):
            while True:
                time.sleep(WATCH_SECONDS)
                stack.check_alive()


@contextlib.contextmanager
def _sole_use(data_dir: Path) -> Iterator[None]:
    import fcntl

    from gridlane import folder

    folder.check_folder(data_dir)
    data_dir.mkdir(mode=0o700, parents=True, exist_ok=True)
    with (data_dir / "up.lock").open("a") as lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise ServiceError(
                f"Another `gridlane up` uses {data_dir}. Stop it, or give another folder."
            ) from None
        yield


@contextlib.contextmanager
def _services_file(services: Services, data_dir: Path | None) -> Iterator[Path]:
    with contextlib.ExitStack() as held:
        folder = data_dir or Path(held.enter_context(tempfile.TemporaryDirectory(prefix="gridlane-up-")))
        file = folder / SERVICES_FILE
        save_services(services, file)
        held.callback(file.unlink, missing_ok=True)
        yield file


def _offer_examples(stack: LocalStack, progress: Progress) -> None:
    from gridlane import examples
    from gridlane.inputs import load_pair
    from gridlane.remote import Remote

    with Remote(stack.services, stack.check_alive) as remote:
        coordinator = remote.party("coordinator")
        offered = {preset["name"] for preset in coordinator.request("GET", "v1", "presets")["items"]}
        for name, description in examples.DESCRIPTIONS.items():
            if name not in offered:
                pair = load_pair(*examples.load(name))
                ids = {
                    "tso_case": remote.upload("tso", pair.transport),
                    "dso_case": remote.upload("dso", pair.power),
                }
                coordinator.request("PUT", "v1", "presets", name, body={"description": description, **ids})
        remote.wait_until_ready(progress)
