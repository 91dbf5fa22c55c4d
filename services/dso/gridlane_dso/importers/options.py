"""What the user tells a feeder import, and what all the readers share."""

import math
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from gridlane_shared.importing.draft import Draft
from gridlane_shared.importing.profile import ImportOptions
from gridlane_shared.schema import Id, NonNegative, Number, Positive, Share
from gridlane_shared.tables import Row

NO_LIMIT = 1e8  # files write huge numbers for "none"


class FeederOptions(ImportOptions):
    generators: Path | None = None
    renewables: Path | None = None
    storage: Path | None = None
    base_mva: Positive | None = None
    base_kv: Positive | None = None
    substation: Id | None = None
    load_scale: NonNegative = 1
    v_min: NonNegative | None = None
    v_max: Positive | None = None
    price: Number | None = None
    tariff: Positive | None = None
    self_elasticity: Number | None = None
    cross_elasticity: Number | None = None
    reserve_share: Share | None = None
    peak_valley_cost: NonNegative | None = None
    voltage_penalty: Positive | None = None


@dataclass
class FeederDraft(Draft):
    flow_only: bool = False  # the case will serve a power flow and nothing else
    shifts_degree: dict[str, float] = field(default_factory=dict)  # line id -> phase shift

    def refuse_for_dispatch(self, where: Row | str, what: str, remedy: str) -> None:
        """For what the model cannot hold, but only an optimisation would use."""
        if self.flow_only:
            place = where.place if isinstance(where, Row) else where
            self.left_out.append(f"{what} ({place}), which a power flow does not use")
        else:
            self.refuse("unsupported", where, f"the model cannot hold {what}", remedy)

    def add_generator(self, fields: dict[str, Any], place: str) -> None:
        """Here a limit that is None means no limit, which is not a generator's default."""
        row = self.add("generators", fields, place)
        for name, sign in (("p_min_mw", -1), ("p_max_mw", 1)):
            if fields.get(name, 0) is None:
                row.fields[name] = bound = sign * self.beyond_reach_mw()
                if not self.flow_only:
                    self.assumed.append(f"a generator with no {name} has {bound:g}")
        row.fields.update({name: fields[name] for name in ("q_min_mvar", "q_max_mvar") if name in fields})

    def beyond_reach_mw(self) -> float:
        """A round figure far above what the feeder's own loads could use."""
        total_mw = sum(abs(bus.get("load_mw", 0)) for bus in self.fields("buses"))
        return (
            10.0 ** math.ceil(math.log10(100 * min(total_mw, NO_LIMIT) + 100)) if total_mw >= 0 else math.nan
        )


def limit(value: float | None) -> float | None:
    return None if value is None or abs(value) >= NO_LIMIT else value
