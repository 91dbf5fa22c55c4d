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
    "equilibrium_gap": ("Equilibrium gap", "No driver has a cheaper route or departure time."),
    "demand_conservation": ("Demand conservation", "Every trip is on a route."),
    "soc_limits": ("Battery limits", "Every used route keeps the battery within its limits."),
    "route_search": ("Route search", "No search for a better route was cut short."),
    "ac_mismatch": ("AC mismatch", "An AC power flow confirms the feeder's figures."),
    "storage_exclusive": ("Storage", "No battery charges and discharges at once."),
    "load_mismatch": ("Load mismatch", "Both operators assume the same charging loads."),
}


def plain(key: str) -> str:
    return key.replace("_", " ").capitalize()


def cost_name(key: str) -> str:
    return COSTS.get(key, plain(key))


def check_name(key: str) -> str:
    return CHECKS[key][0] if key in CHECKS else plain(key)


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
    return f"{number(value, unit)} {unit}".rstrip()


def percent(share: float) -> str:
    return f"{number(100 * share, digits=2)}%" if abs(share) < 0.01 else f"{100 * share:,.1f}%"


def count(size: int, one: str, many: str = "") -> str:
    return f"{size:,} {one if size == 1 else many or one + 's'}"


def listing(items: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))
