"""Trip advice from a finished run: from its result, or from the TSO that keeps it."""

import os
from pathlib import Path

from gridlane.addresses import FilePath, Services
from gridlane.failures import naming_run
from gridlane.launch import compile_kernels
from gridlane.loading import load_transport
from gridlane.progress import Progress
from gridlane.result import Result, attached_case
from gridlane_shared.errors import InputError, Problem
from gridlane_shared.validation import parse
from gridlane_tso.trip import TripAdvice, TripQuery


def trip(
    run: Result | FilePath,
    origin: str,
    destination: str,
    period: str,
    *,
    soc: float | None = None,
    ev_class: str | None = None,
    services: Services | None = None,
    progress: bool = True,
) -> TripAdvice:
    """The best route and charging plan for one more trip, and what another departure time would save.

    `run` is a result or its folder; with `services`, it may also be a run id at the TSO.
    """
    asked = {"origin": origin, "destination": destination, "period": period, "soc": soc, "ev_class": ev_class}
    query, shown = parse(TripQuery, asked), Progress(progress)
    if not isinstance(run, Result) and (services is None or Path(run).exists()):
        run = Result.load(run)
    if not isinstance(run, Result):
        assert services
        return _ask_tso(services, os.fspath(run), query, shown)
    if run.status != "converged":
        shown.note(f"This run ended as {run.status!r}: its times and prices, and so this advice, may be off.")
    case = attached_case(run, "transport")
    if run.tso and case:
        compile_kernels(shown)
        from gridlane_tso.advice import advise

        return advise(load_transport(case), run.tso, query)
    if services:
        return _ask_tso(services, run.run_id, query, Progress(shown=False))
    cause = "the result does not hold " + ("its transport case" if run.tso else "the TSO's half")
    raise InputError([Problem("no_transport_side", "", cause, "Ask the TSO that solved it, with --tso-url")])


def _ask_tso(services: Services, run_id: str, query: TripQuery, progress: Progress) -> TripAdvice:
    from gridlane.remote import Remote

    with Remote(services) as remote, naming_run(run_id):
        answer = remote.party("tso").request("POST", "v1", "runs", run_id, "trips", body=query.model_dump())
    advice = TripAdvice.model_validate(answer)
    if failed := ", ".join(advice.failed_checks):
        progress.note(f"This run failed {failed}: its times and prices, and so this advice, may be off.")
    return advice
