"""`python -m benchmarks`: Markdown on standard output, progress on standard error.

The exit status is 1 if a job failed or gave a wrong answer. A missed target is a verdict in the table.
"""

import argparse
import sys
import time
from collections.abc import Sequence
from pathlib import Path

from benchmarks.jobs import ROOT, WrongAnswer, run
from benchmarks.suites import SUITES, Setup, Skipped
from benchmarks.tables import TARGET_COLUMNS, Target, hardware, markdown


def _path(text: str) -> Path:
    return Path(text).absolute()  # not resolved: a virtual environment's interpreter is a link


def _arguments(words: Sequence[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    add = parser.add_argument
    add("--peer-python", type=_path, metavar="PATH", help="a Python that has AequilibraE")
    add("--tap-b", type=_path, metavar="PATH", help="a tap-b binary, built with its threads")
    add("--data", type=_path, metavar="DIR", help="holds tntp/ and matpower/; default: ../shared/data")
    add("--only", nargs="+", choices=SUITES, metavar="NAME", help=f"some of: {', '.join(SUITES)}")
    add("--all", action="store_true", help="also the slow chicago-command")
    parser.set_defaults(data=ROOT.parent / "shared" / "data")
    return parser.parse_args(words)


def main(words: Sequence[str] | None = None) -> int:
    asked = _arguments(words)
    setup = Setup(asked.data, asked.peer_python, asked.tap_b)
    names = asked.only or [name for name, suite in SUITES.items() if suite.by_default or asked.all]
    targets: list[list[str]] = []
    status = 0
    print(f"## Machine\n\n{hardware()}\n", flush=True)
    run("coupled.kernels")  # any compiling is done here, where it adds to no job's time or memory
    for name in names:
        suite, rows, began, ending = SUITES[name], [], time.perf_counter(), ""
        try:
            for found in suite.measure(setup):
                if isinstance(found, Target):
                    targets.append(found.cells())
                else:
                    rows.append(found)
        except Skipped as reason:
            ending = f"Skipped: {reason}."
            targets.append([suite.title, "", "", "", "skipped"])
        except WrongAnswer as fault:
            ending, status = f"FAILED: {fault}", 1
            targets.append([suite.title, "", "", "", "**failed**"])
        parts = [f"## {suite.title}", rows and markdown(suite.columns, rows), ending]
        print(*filter(None, parts), sep="\n\n", end="\n\n", flush=True)
        print(f"[{name} took {time.perf_counter() - began:.0f} s]", file=sys.stderr)
    if targets:
        print(f"## Targets\n\n{markdown(TARGET_COLUMNS, targets)}")
    return status


if __name__ == "__main__":
    sys.exit(main())
