"""What a table may hold, and the headers that each column answers to."""

import re
import unicodedata
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Annotated, Any, Literal, get_args, get_origin

from pydantic import BaseModel

Kind = Literal["id", "period", "number", "share", "flag", "word"]
KM = {"km": 1.0, "m": 1e-3, "mi": 1.609344, "ft": 0.3048e-3}
MINUTES = {"min": 1.0, "h": 60.0, "s": 1 / 60}
LENGTHS = KM | {"mile": KM["mi"], "miles": KM["mi"], "feet": KM["ft"], "kft": 1000 * KM["ft"]}
CENTS_PER_KWH = tuple(f"_{cent}_per_kwh" for cent in ("cent", "cents", "ct", "c", "p"))
CURRENCIES = re.compile(
    r"(?<=[\W_])(usd|eur|gbp|chf|cad|aud|nzd|jpy|cny|rmb|inr|krw|sek|nok|dkk|pln|czk|brl|mxn|zar)(?![^\W_])"
)
OTHER_UNITS: dict[str, dict[str, float]] = {  # a field's ending -> other endings; the first match counts
    "_per_mwh": {"_per_kwh": 1e3} | dict.fromkeys(CENTS_PER_KWH, 10),
    "_per_mw": {},
    "_veh_per_h": {"_vph": 1, "_veh_h": 1, "_veh_per_hr": 1, "_veh_per_hour": 1},
    "kwh_per_km": {"wh_per_km": 1e-3, "kwh_per_100km": 1e-2, "kwh_per_mi": 1 / KM["mi"]},
    "_per_km": {f"_per_{unit}": 1 / km for unit, km in LENGTHS.items()},
    "_per_kwh": {"_per_mwh": 1e-3} | dict.fromkeys(CENTS_PER_KWH, 1e-2),
    "_mw": {"_kw": 1e-3, "_mwp": 1, "_kwp": 1e-3},
    "_mvar": {"_kvar": 1e-3},
    "_mva": {"_kva": 1e-3},
    "_mwh": {"_kwh": 1e-3},
    "_kw": {"_mw": 1e3},
    "_km": {f"_{unit}": km for unit, km in LENGTHS.items()},
    "_min": {"_minutes": 1, "_h": 60, "_hours": 60, "_s": 1 / 60, "_seconds": 1 / 60},
}
SYMBOLS = str.maketrans({"/": "per", "%": "percent", "‰": "permille", "¢": "cent", "ω": "ohm"})
SHARES = re.compile(r"share|soc_.*|.*efficiency")
UNIT_ENDING = re.compile(r"_(mw|mvar|mva|mwh|kw|kwh|kv|km|pu|ohm|per_mwh)$")


def key(header: object) -> str:
    """A header without what people vary: `Capacity (veh/h)` and `capacity_veh_per_h` share a key."""
    text = unicodedata.normalize("NFKC", str(header)).casefold()
    return re.sub(r"[\W_]+", "", CURRENCIES.sub("", text).translate(SYMBOLS))


@dataclass(frozen=True)
class Column:
    name: str
    kind: Kind = "number"
    aliases: tuple[str, ...] = ()
    required: bool = False
    by_period: bool = False  # may also come as one column a period: `load_mw 16:00`
    factors: Mapping[str, float] = field(default_factory=dict)  # headers in other units

    def headers(self) -> dict[str, float]:
        """Header key -> the factor to this column's unit."""
        found = {key(header): factor for header, factor in self.factors.items()}
        for name in (self.name, *self.aliases):
            found[key(name)] = 1
            if self.kind == "share":
                found[key(f"{name} %")] = 0.01
            elif self.kind == "number" and (ending := next(filter(name.endswith, OTHER_UNITS), None)):
                stem = name.removesuffix(ending)
                found |= {key(stem + other): factor for other, factor in OTHER_UNITS[ending].items()}
        return found

    def stems(self) -> set[str]:
        """Keys of the headers that name this column but not its unit."""
        names = (self.name, *self.aliases)
        return {key(UNIT_ENDING.sub("", name)) for name in names if UNIT_ENDING.search(name)}


def _leaves(annotation: Any) -> Iterator[Any]:
    origin, arguments = get_origin(annotation), get_args(annotation)
    yield origin or annotation
    if origin is not Literal:
        for argument in arguments[:1] if origin is Annotated else arguments:
            yield from _leaves(argument)


def columns_of(
    element: type[BaseModel], aliases: Mapping[str, tuple[str, ...]], optional: Iterable[str] = ()
) -> list[Column]:
    """One column for each plain field of a case element, so that tables keep step with the case format."""
    columns = []
    for attribute, info in element.model_fields.items():
        name, types = info.alias or attribute, list(_leaves(info.annotation))
        kinds: list[tuple[Any, Kind]] = [(str, "id"), (bool, "flag"), (Literal, "word")]
        kinds += [(float, "share" if SHARES.fullmatch(name) else "number"), (int, "number")]
        if kind := next((kind for leaf, kind in kinds if leaf in types), None):
            required = info.is_required() and name not in optional
            columns.append(Column(name, kind, aliases.get(name, ()), required, list in types))
    return columns
