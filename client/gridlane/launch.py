"""Choosing and starting a backend. Light to import, so that local services start before the cases load."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING

from gridlane.addresses import Services
from gridlane.progress import Progress
from gridlane.stack import LocalStack
from gridlane_shared.errors import InputError, Problem
from gridlane_tso import compiling

if TYPE_CHECKING:
    from gridlane.backend import Backend
    from gridlane.inputs import Pair

Connect = Callable[["Pair"], "Backend"]


@contextmanager
def launched(services: Services | None, in_process: bool, progress: Progress) -> Iterator[Connect]:
    """Yields a function that waits until the backend can run a pair. Local services end with the block."""
    if services and in_process:
        cause = "a run is solved either in this process or by services"
        raise InputError([Problem("usage", "in_process", cause, "Leave out one of the two")])
    with ExitStack() as held:
        local = not (services or in_process)
        started = held.enter_context(LocalStack()) if local and compiling.is_compiled() else None

        def connect(pair: "Pair") -> "Backend":
            if services is None and pair.by_id:
                cause = "a case id names a case at a running service"
                raise InputError(
                    [Problem("missing_url", "", cause, "Give the services' addresses, or a file")]
                )
            for note in pair.notes:
                progress.note(note)
            if services is None:
                compile_kernels(progress)
            if in_process:
                from gridlane.inprocess import InProcess

                return InProcess()
            from gridlane.remote import Remote

            if services:
                remote = held.enter_context(Remote(services, progress=progress))
                remote.check_parties(pair)
            else:
                stack = started or held.enter_context(LocalStack())
                remote = held.enter_context(Remote(stack.services, stack.check_alive))
            with progress.step("Starting the TSO, the DSO and the coordinator" if local else "Connecting"):
                remote.wait_until_ready(progress)
            return remote

        yield connect


def compile_kernels(progress: Progress) -> None:
    """Pay for the traffic kernels' first compilation in sight of the user, and before any clock starts."""
    if not compiling.is_compiled():
        with progress.step("Compiling the traffic kernels (first run only; about a minute)"):
            compiling.warm_up()
