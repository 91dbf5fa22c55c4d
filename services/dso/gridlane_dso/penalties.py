"""The sizes of a feeder's powers and prices, and what it costs to pass each soft limit.

All follow from the case alone, so the feeder's cost is the same function of the charging load in every round.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from gridlane_dso.feeder import Feeder
from gridlane_shared.wire import Floats

NOMINAL_PRICE_PER_MWH = 100.0  # sizes the default penalties of a case that states no costs
LIMIT_FACTOR = 1000  # default penalties over the dearest energy: high enough to act as hard limits
RESERVE_FACTOR = 100  # lower, so that reserve gives way before the network does
RANK_FACTOR = 10  # a last resort costs this many times what any other limit can make a MW worth
USUAL_DROP_PU = 0.05


class Penalties(NamedTuple):
    price_per_mwh: float  # the dearest energy
    power_mw: float  # the peak load, or what the weakest path carries if that is more
    voltage_per_pu_h: float
    overload_per_mwh: float
    reserve_per_mwh: float
    reverse_per_mwh: float
    unserved_per_mwh: float


def choose_penalties(feeder: Feeder) -> Penalties:
    case, impedance = feeder.case, np.abs(feeder.impedance)
    load_mw = float(np.hypot(feeder.load_mw, feeder.load_mvar).sum(axis=0).max())
    weakest = float(feeder.upstream(impedance).max())
    carried_mw = min(USUAL_DROP_PU / weakest, 100 * (load_mw or case.base_mva)) if weakest else 0.0
    power_mw = max(load_mw, carried_mw) or case.base_mva
    price = _dearest(feeder, power_mw) or NOMINAL_PRICE_PER_MWH
    voltage = case.voltage_penalty_per_pu or LIMIT_FACTOR * price * power_mw
    overload = case.overload_penalty_per_mwh or LIMIT_FACTOR * price
    reserve = case.reserve_penalty_per_mwh or RESERVE_FACTOR * price
    # One more MW lowers each squared voltage by about twice the impedance of the path that the two share.
    limited = feeder.downstream((feeder.v_min_pu > 0) * 1.0)
    voltage_worth = 2 * voltage * float(feeder.upstream(impedance * limited).max())
    rated = feeder.at_buses(
        feeder.ends.bus[:, 1], np.array([k.rating_mva is not None for k in feeder.lines], float)
    )
    overload_worth = overload * (1 + float(feeder.upstream(rated).max()))
    reverse = max(overload, RANK_FACTOR * voltage_worth)
    unserved = RANK_FACTOR * (price + voltage_worth + overload_worth + reserve)
    return Penalties(price, power_mw, voltage, overload, reserve, reverse, unserved)


def _dearest(feeder: Feeder, power_mw: float) -> float:
    """The highest marginal cost of any source, with none of them above `power_mw`."""
    case = feeder.case
    sources = [*case.substations, *case.generators]
    most: Floats = np.vstack([feeder.substation_limits.p_max_mw, feeder.generator_limits.p_max_mw])
    prices = [
        np.abs(price).max() + 2 * source.cost_per_mw2h * min(np.abs(limit).max(), power_mw)
        for source, price, limit in zip(sources, feeder.price_per_mwh, most, strict=True)
    ]
    for source in sources:
        prices += [
            abs((b.cost_per_h - a.cost_per_h) / (b.p_mw - a.p_mw)) for a, b in pairwise(source.cost_curve)
        ]
    prices += [abs(unit.cost_per_mwh) + unit.curtailment_cost_per_mwh for unit in case.renewables]
    return float(max(prices))
