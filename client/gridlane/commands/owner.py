"""`gridlane upload` and `gridlane fetch`, for an owner whose case is used in someone else's run."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from gridlane.addresses import Services
from gridlane.commands import flags
from gridlane.failures import naming_run
from gridlane.progress import Progress
from gridlane.terminal import say, warn
from gridlane_shared.errors import InputError, Problem

if TYPE_CHECKING:
    from gridlane.remote import Remote
    from gridlane.result import Result
    from gridlane_shared.results import OperatorResult


def register(app: typer.Typer) -> None:
    app.command()(upload)
    app.command()(fetch)


def _limit_flag(text: str) -> Any:
    return typer.Option(metavar="N", min=0, help=f"The most {text} that this case answers.")


@flags.with_flags(services=flags.remote_services)
def upload(
    case: Annotated[Path, typer.Argument(metavar="CASE", help="A transport case or a power case.")],
    services: Services | None,
    max_runs: Annotated[int | None, _limit_flag("runs")] = None,
    max_rounds: Annotated[int | None, _limit_flag("rounds")] = None,
    max_verdicts: Annotated[int | None, _limit_flag("capacity verdicts")] = None,
) -> None:
    """Send a case to your own operator, and print the id:CASE_ID by which others can run it."""
    from gridlane.inputs import ID_PREFIX, case_data
    from gridlane.loading import read_power, read_transport, side_of
    from gridlane.remote import Remote

    is_transport = side_of(case) == "transport"
    loaded = read_transport(case)[0] if is_transport else read_power(case)
    for note in loaded.notes:
        warn(note)
    data = case_data(loaded.case)
    limits = {"max_runs": max_runs, "max_rounds": max_rounds, "max_verdicts": max_verdicts}
    query = {name: value for name, value in limits.items() if value is not None}
    with Remote(services or Services()) as remote:
        operator = remote.party("tso" if is_transport else "dso")
        say(ID_PREFIX + operator.request("POST", "v1", "cases", body=data, query=query)["id"])


@flags.with_flags(services=flags.remote_services)
def fetch(
    run: Annotated[str, typer.Argument(metavar="RUN", help="The run's id.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where to save it.")],
    services: Services | None,
) -> None:
    """Save your part of a run that was started elsewhere, with its tables and report."""
    from gridlane import folder
    from gridlane.remote import Remote
    from gridlane.report import write_report
    from gridlane.result import save_any

    folder.check_writable(out)
    with Remote(services or Services()) as remote, naming_run(run):
        result, status = _fetch(remote, run)
    save_any(result, out)
    say(f"Saved. Open {write_report(result, out / folder.REPORT)}")
    if status != "converged":
        warn(f"The run's status is {status!r}.")
        raise typer.Exit(flags.EXIT_NOT_CONVERGED)


def _fetch(remote: "Remote", run: str) -> tuple["Result | OperatorResult", str]:
    from gridlane.remote import RemoteJob
    from gridlane_shared.results import OperatorResult

    if "coordinator" in remote.parties:
        result = RemoteJob(remote, run).result(Progress(shown=False).round)
        return result, result.status
    if len(remote.parties) != 1:
        remedy = "Give --tso-url or --dso-url, or for both halves --coordinator-url as well"
        raise InputError([Problem("missing_url", "", "it is not clear where to ask", remedy)])
    operator = remote.party(*remote.parties)
    half = OperatorResult.model_validate(operator.request("GET", "v1", "runs", run, "result"))
    status = operator.request("GET", "v1", "runs", run)["status"]
    sound = all(check.passed for check in half.checks.values())
    return half, "inexact" if status == "converged" and not sound else status
