"""`gridlane capacity`."""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated, Any

import typer

from gridlane import api
from gridlane.addresses import Services
from gridlane.commands import flags
from gridlane.commands.solve import describe_violation
from gridlane.terminal import print_json, say

if TYPE_CHECKING:
    from gridlane.hosting import Limit


def register(app: typer.Typer) -> None:
    app.command()(capacity)


@flags.with_flags(cases=flags.cases, options=flags.run_options, services=flags.remote_services)
def capacity(
    cases: tuple[Any, Any],
    options: dict[str, Any],
    services: Services | None,
    precision: Annotated[
        float, typer.Option(metavar="SHARE", help="How closely to bracket the share.")
    ] = api.DEFAULT_PRECISION,
    in_process: flags.InProcess = False,
    as_json: flags.AsJson = False,
    quiet: flags.Quiet = False,
) -> None:
    """Find the largest EV share that the feeder carries, uncoordinated and coordinated."""
    found = api.capacity(
        *cases, precision=precision, services=services, in_process=in_process, progress=not quiet, **options
    )
    if as_json:
        print_json(found.model_dump(mode="json"))
    else:
        for title, limit in (("Uncoordinated", found.uncoordinated), ("Coordinated", found.coordinated)):
            say(f"{title} (Case {limit.case}): " + "\n  ".join(_sentences(limit, precision)))
        for note in found.notes:
            say(f"Note: {note}")
    if found.status != "converged":
        raise typer.Exit(flags.EXIT_NOT_CONVERGED)


def _sentences(limit: "Limit", precision: float) -> Iterator[str]:
    digits = max(1, math.ceil(-math.log10(precision)) - 1)
    steps = 10 ** (digits + 2)

    def percent(share: float, outward: Any = round) -> str:
        return f"{outward(share * steps) / steps:.{digits}%}"

    if limit.ev_share is None and limit.holds_without_evs is None:
        yield "no share is known at which the limits hold."
    elif limit.ev_share is None:
        yield "the limits held at no share that was tried, not even with no EVs."
    elif limit.status == "holds_at_all_shares":
        yield "the limits hold even when every vehicle is an EV."
    else:
        broken = f", and break at {percent(limit.broken_at, math.ceil)}" if limit.broken_at else ""
        yield f"the limits hold with {percent(limit.ev_share, math.floor)} EVs{broken}."
    if limit.ev_share is not None and limit.holds_without_evs is False:
        yield "With no EVs at all they break: charging takes up a surplus on the feeder."
    if limit.binding:
        yield f"First to bind: {describe_violation(limit.binding)}."
    elif limit.broken_at is not None:
        yield "Which limit binds is known only to the DSO."
    if limit.status == "uncertain":
        yield "UNCERTAIN: the capacity may be higher, because these runs settled nothing:"
        for probe in limit.probes:
            if probe.limits_held is None:
                yield f"  {percent(probe.ev_share)}: {probe.cause or probe.status}"
