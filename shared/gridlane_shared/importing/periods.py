"""The periods of an import: which they are, in what order, and how long each lasts."""

import re
from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import Any

from gridlane_shared.importing.draft import Draft, listed
from gridlane_shared.tables import Table
from gridlane_shared.tables.cells import as_period

MINUTES_A_DAY = 1440
CLOCK_LABEL = re.compile(
    r"(.*?)(?<![\d:])(\d\d?:\d\d(?::00)?(?: ?[ap]m)?)(?![\d:]).*", re.ASCII | re.IGNORECASE
)
SORTS_AS_TEXT = re.compile(r"(\d{4}-\d\d-\d\d )?\d\d:\d\d", re.ASCII)
NEAR_HOURS = 3  # two periods further apart, such as a morning and an evening peak, do not adjoin


def set_periods(draft: Draft, periods: list[str], picked_from: Sequence[str] = ()) -> None:
    """Labels that are evenly spaced times of day give the periods' length, unless the user did."""
    draft.settings["periods"] = periods
    apart_h, natural_h = _spacing_h(periods), _spacing_h(picked_from or periods)
    if len(picked_from or periods) == 2 and natural_h > NEAR_HOURS:
        natural_h = 0
    given = "period_hours" in draft.settings
    hours = draft.settings.setdefault("period_hours", natural_h or 1)
    lasts, notes = f"each period lasts {hours:g} h", []
    if apart_h and abs(hours - apart_h) > 1e-3:
        notes = [f"{lasts}, though their labels are {apart_h:g} h apart (--period-hours)"]
    elif not given and natural_h not in (0, 1):
        notes = [f"{lasts}, by the spacing of the labels (--period-hours)"]
    elif not given and not natural_h and len(periods) > 1:
        notes = [f"{lasts} (--period-hours)"]
    draft.assumed += notes
    draft.length_guess = None if given or picked_from else notes


def note_other_periods(draft: Draft, table: Table, labels: Iterable[str] = ()) -> None:
    """A table has more periods than were picked, as rows or as columns. They tell how long one lasts."""
    in_headers = (as_period(clock[2]) for clock in map(CLOCK_LABEL.fullmatch, table.unknown) if clock)
    others = [*labels, *in_headers]
    if others and draft.length_guess is not None:
        draft.assumed[:] = [note for note in draft.assumed if note not in draft.length_guess]
        del draft.settings["period_hours"]
        periods = draft.settings["periods"]
        set_periods(draft, periods, in_order(list(dict.fromkeys([*periods, *others]))))


def in_order(labels: list[str]) -> list[str]:
    """Numbers and times rise. Times of day that adjoin over midnight start after their longest pause."""
    if all(label.isascii() and label.isdigit() for label in labels):
        return sorted(labels, key=lambda label: (len(label), label))
    if not all(map(SORTS_AS_TEXT.fullmatch, labels)):
        return labels
    labels = sorted(labels)
    minutes = [_minutes(label) for label in labels if len(label) == len("00:00")]
    pauses = [(minute - minutes[i - 1]) % MINUTES_A_DAY for i, minute in enumerate(minutes)]
    start = pauses.index(max(pauses)) if len(pauses) == len(labels) and pauses[0] <= 60 * NEAR_HOURS else 0
    return labels[start:] + labels[:start]


def pick_from_case(draft: Draft, periods: list[str]) -> None:
    """`--periods` on a case file picks among its periods, or renames them all."""
    own = list(map(as_period, draft.settings["periods"]))
    if set(periods) <= set(own) and periods != own:
        positions = [own.index(period) for period in periods]
        if draft.settings.pop("shift_matrix", None):
            draft.left_out.append("the shift matrix, which is for the case's own periods")
        for fields in (draft.settings, *(row.fields for rows in draft.tables.values() for row in rows)):
            fields.update({name: _picked(value, positions) for name, value in fields.items()})
        draft.settings.setdefault("period_hours", 1)
        if others := [period for period in own if period not in periods]:
            draft.left_out.append(f"the periods {listed(others)}")
        set_periods(draft, periods)
    elif len(periods) == len(own) and periods != own:
        draft.assumed.append(f"the case's periods {listed(own)} are now called {listed(periods)}")
    elif len(own) > 1 and periods != own:
        remedy = "Pick among them, or give a new name to each"
        draft.refuse("unknown_period", "--periods", f"the case's periods are {listed(own)}", remedy)
        draft.stop_if_refused()


def _picked(value: Any, positions: list[int]) -> Any:
    """In a case, every list of numbers has one for each period."""
    if isinstance(value, dict):
        return {name: _picked(inner, positions) for name, inner in value.items()}
    if isinstance(value, list) and value and isinstance(value[0], float | int | list):
        return [_picked(value[position], positions) for position in positions]
    return value


def _minutes(clock: str) -> int:
    hour, minute = as_period(clock).split(":")
    return 60 * int(hour) + int(minute)


def _spacing_h(labels: Sequence[str]) -> float:
    """The hours between evenly spaced times of one day or the next; 0 for any other labels."""
    clocks = [CLOCK_LABEL.fullmatch(label) for label in labels]
    times = [(clock[1], _minutes(clock[2])) for clock in clocks if clock]
    steps = {(later - earlier) % MINUTES_A_DAY for (_, earlier), (_, later) in pairwise(times)}
    skips_a_day = any(day != then and later > earlier for (day, earlier), (then, later) in pairwise(times))
    return steps.pop() / 60 if all(clocks) and len(steps) == 1 and not skips_a_day else 0
