"""`gridlane validate` and `gridlane schema`."""

from dataclasses import asdict
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from gridlane.commands import flags
from gridlane.progress import Progress
from gridlane.terminal import print_json, say


class Side(StrEnum):
    transport = "transport"
    power = "power"


def register(app: typer.Typer) -> None:
    app.command()(validate)
    app.command()(schema)


def validate(
    first: Annotated[
        Path, typer.Argument(metavar="CASE", help="Either side's case, or a pair's transport case.")
    ],
    second: Annotated[Path | None, typer.Argument(metavar="POWER", help="A pair's power case.")] = None,
    as_json: flags.AsJson = False,
) -> None:
    """Check a case or a pair, and warn of sizes that do not fit together."""
    from gridlane.validating import examine

    findings = examine(first, second, Progress())
    if as_json:
        print_json({"status": "valid", **asdict(findings)})
        return
    for case in findings.cases:
        say(f"Valid {case}.")
    for note in findings.notes:
        say(f"{note}.")
    for warning in findings.warnings:
        say(f"Warning: {warning}")


def schema(side: Annotated[Side, typer.Argument(help="Which case format.")]) -> None:
    """Print the JSON Schema of a case format."""
    from gridlane.schemas import schema_text

    say(schema_text(side).rstrip())
