"""Figures as Markdown: targets with their verdicts, plain tables, and the machine that measured them."""

import os
import platform
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path

TARGET_COLUMNS = ("work", "measured", "must reach", "aim", "verdict")
LIBRARIES = ("gridlane", "numpy", "scipy", "numba", "clarabel", "pandapower")


def figure(value: float, unit: str = "") -> str:
    """Three significant digits, and all of the whole part."""
    digits = f"{value:,.0f}" if abs(value) >= 99.95 else f"{value:.3g}"
    return digits + (unit if unit in ("", "×") else f" {unit}")


@dataclass(frozen=True)
class Target:
    """A figure that must not pass `must`. With `at_least` it must not fall short of it."""

    work: str
    value: float
    unit: str
    must: float
    aim: float | None = None
    at_least: bool = False

    def reaches(self, bound: float) -> bool:
        return self.value >= bound if self.at_least else self.value <= bound

    def cells(self) -> list[str]:
        if not self.reaches(self.must):
            verdict = "**missed**"
        elif self.aim is None:
            verdict = "met"
        else:
            verdict = "aim met" if self.reaches(self.aim) else "met; aim missed"
        sign = "≥" if self.at_least else "≤"
        bounds = ["" if b is None else f"{sign} {figure(b, self.unit)}" for b in (self.must, self.aim)]
        return [self.work, figure(self.value, self.unit), *bounds, verdict]


def markdown(columns: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [columns, ["---"] * len(columns), *rows]
    return "\n".join(f"| {' | '.join(str(cell) for cell in line)} |" for line in lines)


def hardware() -> str:
    cpu_file = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.+)", cpu_file.read_text()) if cpu_file.exists() else None
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    memory_gb = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 1e9
    versions = [
        f"{name} {found.version}" for name in LIBRARIES for found in metadata.distributions(name=name)
    ]
    return (
        f"{named[1] if named else platform.machine()}, {cores} cores, {memory_gb:.0f} GB,"
        f" {platform.system()}; load average {os.getloadavg()[0]:.1f} at the start."
        f" Python {platform.python_version()}, {', '.join(dict.fromkeys(versions))}."
    )
