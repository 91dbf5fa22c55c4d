"""Numbers and names as a reader wants them."""

import math
from collections.abc import Sequence

COSTS = {
    "delay": "Travel delay",
    "tolls": "Tolls and distance",
    "schedule": "Leaving early or late",
    "utility": "Value of the energy to drivers",
    "supply": "Power supply",
    "peak_valley": "Peak-valley",
    "voltage_penalty": "Voltage penalty",
    "other_penalties": "Other penalties",
    "social": "Social cost",
    "charging": "Charging payments",
    "objective": "Beckmann objective",
}
CHECKS = {
    "equilibrium_gap": ("Equilibrium gap", "The share of their cost that drivers could still save."),
    "demand_conservation": ("Demand conservation", "Trips lost or made up."),
    "soc_limits": ("Battery limits", "How far any used route takes a battery beyond its limits."),
    "route_search": ("Route search", "Searches for a better route that were cut short."),
    "ac_mismatch": ("AC mismatch", ""),
    "storage_exclusive": ("Storage", ""),
    "load_mismatch": ("Load mismatch", "How far the two operators differ on any station's load."),
}
"""Name and meaning. A check's own note takes the place of the meaning."""

LIMITS = {"voltage_low": "low voltage", "voltage_high": "high voltage"}
LIMIT_PARTS = {"p": "active power", "q": "reactive power", "min": "minimum", "max": "maximum"}


def plain(key: str) -> str:
    return key.replace("_", " ").capitalize()


def cost_name(key: str) -> str:
    return COSTS.get(key, plain(key))


def check_name(key: str) -> str:
    return CHECKS[key][0] if key in CHECKS else plain(key)


def limit_name(kind: str) -> str:
    return LIMITS.get(kind) or " ".join(LIMIT_PARTS.get(part, part) for part in kind.split("_"))


def number(value: float | None, unit: str = "", digits: int = 4) -> str:
    """`digits` significant figures, but every digit before the point. Voltages get four decimals."""
    if value is None or math.isnan(value):
        return "–"
    if isinstance(value, int) or value == 0:
        text = f"{int(value):,}"
    elif not 1e-4 <= abs(value) < 1e15:
        text = f"{value:.1e}"
    else:
        rounded = float(f"{value:.{digits}g}")
        decimals = 4 if unit == "p.u." else digits - 1 - math.floor(math.log10(abs(rounded)))
        text = f"{value:,.{max(decimals, 0)}f}"
    return text.replace("-", "−")


def amount(value: float | None, unit: str) -> str:
    return f"{number(value, unit)}{'' if unit in ('', '%') else ' '}{unit}"


def percent(share: float) -> str:
    return f"{number(100 * share, digits=2)}%" if abs(share) < 0.01 else f"{100 * share:,.1f}%"


def count(size: int, one: str, many: str = "") -> str:
    return f"{size:,} {one if size == 1 else many or one + 's'}"


def listing(items: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))
