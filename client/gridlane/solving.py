"""One run on a backend, its uncoordinated baseline, and their report."""

from pathlib import Path

from gridlane import folder, terminal
from gridlane.backend import Backend
from gridlane.inputs import Pair, case_data
from gridlane.progress import Progress
from gridlane.result import Result, attach_cases
from gridlane_shared.errors import GridlaneError
from gridlane_shared.wire import RunOptions

BASELINE_CASE = 1


def run(backend: Backend, pair: Pair, options: RunOptions, progress: Progress, title: str = "") -> Result:
    with progress.step(title or f"Solving Case {options.case}"):
        return with_cases(backend.submit(pair, options).result(progress.round), pair)


def with_cases(result: Result, pair: Pair) -> Result:
    result.notes[:0] = pair.notes
    attach_cases(result, transport=case_data(pair.transport), power=case_data(pair.power))
    return result


def baseline(backend: Backend, pair: Pair, options: RunOptions, progress: Progress) -> Result | None:
    """The same cases with no coordination. Its failure costs the comparison, never the main result."""
    if options.case == BASELINE_CASE:
        return None
    uncoordinated = options.model_copy(update={"case": BASELINE_CASE})
    try:
        return run(backend, pair, uncoordinated, progress, "Solving Case 1, the uncoordinated baseline")
    except GridlaneError as error:
        terminal.warn(f"The report has no comparison, because the uncoordinated baseline failed: {error}")
        return None


def save_report(result: Result, uncoordinated: Result | None, out: Path) -> None:
    from gridlane.report import write_report

    if uncoordinated:
        uncoordinated.save(out / folder.BASELINE)
    write_report(result, out / folder.REPORT, uncoordinated)
