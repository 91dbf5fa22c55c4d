"""What a result says, in sentences that hold whichever way the figures went."""

from collections import Counter
from dataclasses import dataclass, replace

from gridlane.report import words
from gridlane.report.measures import Change, Measure, changes, measures, social_costs_comparable
from gridlane.report.run import Run

CARDS = (
    "social",
    "lowest_voltage_pu",
    "peak_load_mw",
    "trip_time_min",
    "violations",
    "charging_mwh",
    "flow_per_capacity",
    "time_per_free_flow",
    "losses_mwh",
    "supply",
    "vehicle_hours",
    "trips",
    "objective",
)
"""The first six of these that a run has lead its report."""

SOCIAL_PARTS = (
    "delay",
    "tolls",
    "schedule",
    "utility",
    "supply",
    "peak_valley",
    "voltage_penalty",
    "other_penalties",
)
UNFINISHED = {
    "stalled": "Not converged: the operators stopped getting closer after {rounds}.",
    "out_of_rounds": "Not converged: the operators still disagreed at the limit of {rounds}.",
    "not_converged": "Not converged: this is one round of a run that reached no agreement.",
    "cancelled": "Cancelled after {rounds}.",
    "failed": "The run failed after {rounds}.",
}


@dataclass(frozen=True)
class Banner:
    level: str  # "good", "warning" or "bad"
    title: str
    detail: str = ""


@dataclass(frozen=True)
class Finding:
    banners: list[Banner]
    headline: str
    sentences: list[str]
    caveats: list[str]
    cards: list[tuple[Measure, Change | None]]


def finding(run: Run, baseline: Run | None) -> Finding:
    own, changed = measures(run), changes(run, baseline)
    banners = [status_banner(run)]
    if baseline and not baseline.sound:
        theirs = status_banner(baseline)
        detail = theirs.detail if baseline.recovered else "No comparison on this page can be relied on."
        banners.append(Banner("warning", f"The run it is compared with: {theirs.title}", detail))
    trusted = baseline if baseline and baseline.usable and run.usable else None
    compared = changed if trusted else {}
    return Finding(
        banners=banners,
        headline=_headline(run, trusted, own, compared),
        sentences=_sentences(run, trusted, compared) if run.usable else [],
        caveats=_caveats(run, baseline, compared),
        cards=[(own[key], changed.get(key)) for key in CARDS if key in own][:6],
    )


def status_banner(run: Run) -> Banner:
    total, failed = len(run.source.checks), [words.check_name(name) for name in run.failed_checks]
    if failed:
        checks = f"{len(failed)} of {words.count(total, 'check')} failed: {words.listing(failed)}."
    else:
        checks = {2: "Both checks passed.", 0: "No check was made.", 1: "Its one check passed."}.get(
            total, f"All {total} checks passed."
        )
    rounds = words.count(run.coupled.rounds, "round") if run.coupled else ""
    if run.status in UNFINISHED:
        detail = "The figures below are not a solution." if run.halves else "Neither operator gave a result."
        return Banner("bad", f"{UNFINISHED[run.status].format(rounds=rounds)} {checks}", detail)
    if run.recovered:
        gap = run.source.checks["relaxation_gap"]
        detail = (
            "The relaxed optimum was not physical, so a dispatch that the AC power flow accepts was found. "
            f"It costs at most {words.amount(gap.value, gap.unit)} more than the best for the same loads."
        )
        return Banner("warning", f"Inexact, but physical. {checks}", detail)
    if run.status == "inexact":
        title = f"Inexact. {checks}" if failed else "Inexact: a check failed that is not in this result."
        return Banner("bad", title, "Do not rely on the figures below until the cause is mended.")
    solved = f"Converged in {rounds}." if run.coupled and run.source.options.coordinated else "Solved."
    absent = [name for side, name in (("tso", "road"), ("dso", "grid")) if run.coupled and not run.half(side)]
    detail = " ".join(
        f"The {name} operator's half, with its checks, is not in this result." for name in absent
    )
    return Banner(
        "good" if total else "warning", f"{solved if run.coupled else ''} {checks}".lstrip(), detail
    )


def _headline(run: Run, baseline: Run | None, own: dict[str, Measure], changed: dict[str, Change]) -> str:
    if run.status in UNFINISHED:
        return "No finding: the run did not reach a solution"
    if "load_served" in run.failed_checks:
        return "The feeder cannot carry its load"
    if not run.usable:
        return "No reliable finding: the result failed a check"
    if baseline is None:
        return _state(run, own)
    clauses = []
    if limits := changed.get("violations"):
        before, after = limits.before.value > 0, limits.after.value > 0
        clauses.append(
            {
                (True, False): "the feeder is back within its limits",
                (True, True): "the feeder still breaks its limits",
                (False, True): "the feeder breaks limits that it otherwise keeps",
                (False, False): "the feeder stays within its limits",
            }[before, after]
        )
    candidates = [_without_penalties(changed), *map(changed.get, ("social", "trip_time_min", "peak_load_mw"))]
    if change := next(filter(None, candidates), None):
        how = f"{change.size} {'higher' if change.sign > 0 else 'lower'}" if change.sign else "unchanged"
        clauses.append(f"{change.after.name.lower()} is {how}")
    if not clauses:
        return _state(run, own)
    ours, theirs = run.source.options, baseline.source.options
    coordination = ours.coordinated and not theirs.coordinated
    lead = "With coordination" if coordination else f"In Case {ours.case}, against Case {theirs.case}"
    return f"{lead}, {words.listing(clauses)}"


def _without_penalties(changed: dict[str, Change]) -> Change | None:
    """Social cost less the penalties, where they make much of its change."""
    social = changed.get("social")
    penalties = [changed[key] for key in ("voltage_penalty", "other_penalties") if key in changed]
    if social is None or not social.sign:
        return None
    if abs(sum(penalty.difference for penalty in penalties)) <= 0.25 * abs(social.difference):
        return None
    before = social.before.value - sum(penalty.before.value for penalty in penalties)
    after = social.after.value - sum(penalty.after.value for penalty in penalties)
    name = "Social cost without penalties"
    return Change(
        replace(social.before, name=name, value=before), replace(social.after, name=name, value=after)
    )


def _state(run: Run, own: dict[str, Measure]) -> str:
    """The headline of a run with nothing to be compared with."""
    clauses = []
    if "violations" in own:
        clauses.append(f"the feeder {'breaks' if run.source.violations else 'stays within'} its limits")
    if "trip_time_min" in own:
        clauses.append(f"the mean trip takes {own['trip_time_min'].text}")
    elif "lowest_voltage_pu" in own:
        clauses.append(f"its lowest voltage is {own['lowest_voltage_pu'].text}")
    text = words.listing(clauses) or ("no trips are made" if run.halves else "the run finished")
    return text[0].upper() + text[1:]


def _sentences(run: Run, baseline: Run | None, changed: dict[str, Change]) -> list[str]:
    keys = (
        "social",
        "lowest_voltage_pu",
        "peak_load_mw",
        "trip_time_min",
        "renewable_hours_percent",
        "curtailed_mwh",
        "longest_wait_min",
    )
    sentences = [_limits(run, baseline), *(_moved(changed[key]) for key in keys if key in changed)]
    if baseline and "social" in changed and changed["social"].sign:
        sentences[1] += _largest_parts(run, baseline)
    return [sentence for sentence in sentences if sentence]


def _moved(change: Change) -> str:
    before, after = change.before, change.after
    verb = ["stays at", f"rises from {before.figure} to", f"falls from {before.figure} to"][change.sign]
    sentence = f"{after.name} {verb} {after.text}" + (f" ({after.where})" if after.where else "")
    return sentence if sentence.endswith(".") else f"{sentence}."


def _limits(run: Run, baseline: Run | None) -> str:
    if not run.half("dso"):
        return ""
    sentence = f"This run breaks {_broken(run)}."
    if baseline and baseline.half("dso"):
        if not run.source.violations and not baseline.source.violations:
            return "Neither run breaks a limit."
        sentence += f" {_subject(baseline)} breaks {_broken(baseline)}."
    return sentence


def _subject(baseline: Run) -> str:
    return "The other run" if baseline.source.options.coordinated else "The uncoordinated run"


def _broken(run: Run) -> str:
    violations = run.source.violations
    if not violations:
        return "no limit"
    kinds = Counter(words.limit_name(violation.kind) for violation in violations)
    periods = [period for period in run.periods if any(v.period == period for v in violations)]
    text = "a limit once" if len(violations) == 1 else f"limits {len(violations):,} times"
    text += f" ({', '.join(f'{kind}: {size:,}' if len(kinds) > 1 else kind for kind, size in kinds.items())})"
    if len(run.periods) == 1 or not periods:
        return text
    when = (
        f"at {words.listing(periods)}"
        if len(periods) <= 3
        else f"in {len(periods)} of {len(run.periods)} periods"
    )
    return f"{text}, {when}"


def _largest_parts(run: Run, baseline: Run) -> str:
    moved = {key: run.source.costs.get(key, 0) - baseline.source.costs.get(key, 0) for key in SOCIAL_PARTS}
    floor = 0.1 * max(map(abs, moved.values()))
    parts = [
        f"{words.cost_name(key).lower()} {'+' * (moved[key] > 0)}{words.number(moved[key])}"
        for key in sorted(moved, key=lambda key: -abs(moved[key]))[:4]
        if abs(moved[key]) > floor
    ]
    return f" The largest changes: {'; '.join(parts)}." if parts else ""


def _caveats(run: Run, baseline: Run | None, changed: dict[str, Change]) -> list[str]:
    options, caveats = run.source.options, []
    if (energy := changed.get("charging_mwh")) and abs(energy.difference) > 0.01 * energy.before.value:
        caveats.append(
            f"EVs draw {energy.size} {'more' if energy.sign > 0 else 'less'} energy in this run, "
            "so the two runs do not serve the same charging demand."
        )
    if bare := _without_penalties(changed):
        caveats.append(f"Penalties for broken limits are weights set in the case, not bills. {_moved(bare)}")
    if baseline:
        theirs = baseline.source.options
        freedoms = ["departures shift"] * (options.traffic_shifts > theirs.traffic_shifts)
        freedoms += ["regular load respond to its tariff"] * (options.load_responds > theirs.load_responds)
        if freedoms and options.coordinated > theirs.coordinated:
            caveats.append(
                f"Case {options.case} also lets {words.listing(freedoms)}, where the case files allow it. "
                "Case 3 shows the effect of charging prices alone."
            )
        if not social_costs_comparable([run, baseline]):
            caveats.append("Case 6 puts no value on the energy taken, so social costs are not compared.")
        if options.ev_share != theirs.ev_share or run.name != baseline.name:
            caveats.append(
                "The two runs differ in their cases or their EV share, not only in how they are run."
            )
    elif run.coupled and options.coordinated and run.halves:
        caveats.append("No uncoordinated run was given, so this page cannot say what coordination changes.")
    if run.half("dso") and not run.grid("buses", "v_min_pu"):
        caveats.append("The power case sets no lower voltage limit, so no voltage counts as too low.")
    caveats += run.source.notes
    if baseline and (feeder := baseline.half("dso")):  # its road notes concern tables that are not shown
        caveats += [f"{_subject(baseline)}: {note}" for note in feeder.notes if note not in run.source.notes]
    return caveats
