"""Progress on standard error: one live line on a terminal, plain lines anywhere else."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from gridlane import terminal

if TYPE_CHECKING:
    from rich.progress import Progress as LiveLine

    from gridlane_coordinator.admm import RoundRecord


class Progress:
    def __init__(self, shown: bool = True, log_rounds: bool = True) -> None:
        self._shown = shown
        self._log_rounds = log_rounds
        self._title = ""
        self._live: LiveLine | None = None

    def note(self, text: str) -> None:
        if self._shown:
            terminal.warn(text)

    def detail(self, text: str) -> None:
        """A line on one run, which a job of many runs leaves out."""
        if self._log_rounds:
            self.note(f"  {text}")

    @contextmanager
    def step(self, title: str) -> Iterator[None]:
        """Show `title`, with a clock on a terminal, while the block runs. Steps do not nest."""
        self._title = title = terminal.plain(title)
        if not (self._shown and sys.stderr.isatty()):
            self.note(title)
            yield
            return
        from rich.console import Console
        from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

        columns = SpinnerColumn(), TimeElapsedColumn(), TextColumn("{task.description}", markup=False)
        with Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as live:
            live.add_task(title)
            self._live = live
            try:
                yield
            finally:
                self._live = None

    def round(self, record: "RoundRecord") -> None:
        text = (
            f"round {record.round}: loads differ by {record.primal_residual_mw:.2g} MW"
            f" (goal {record.tolerance_mw:.2g}), prices move by {record.price_change_per_mwh:.2g}"
        )
        if self._live:
            self._live.update(self._live.task_ids[0], description=f"{self._title}, {text}")
        else:
            self.detail(text)
