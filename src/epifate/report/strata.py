"""The part of a report that only a model with strata has: totals, and a few places of many."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from epifate.arrays import Floats, Ints
from epifate.questions.answers import Figure
from epifate.questions.estimates import LEAST_FOR_QUANTILES, QUANTILES
from epifate.report.compartmental_part import MOST_ROWS, CompartmentalPart, drawing
from epifate.report.document import Block, Chart, Notes, Paragraph, Section, TextTable
from epifate.report.phrases import amount, count_cell, day_of, share_of_runs, usual, with_range
from epifate.report.words import counted, joined, number, percent, rounded
from epifate.studies.strata import STAYS, ByPlace, StrataFindings

# A stratum with more labels shows only so many of those hit first, and of those hit worst.
MOST_LISTED, FEW = 20, 5
_MOST_CHARTS, _SIZE_CLASSES = 4, 6

_drawing = partial(drawing, module="strata")


def add_strata(part: CompartmentalPart, found: StrataFindings) -> None:
    goes_on = found.evidence.until is not None and bool(found.totals) and found.lasting.any()
    part.summary += filter(None, [_by_the_end(found)])
    main = found.places[0] if found.places else None
    has_gaps = bool(goes_on and main and _add_persistence(part, found, main))
    _add_totals(part, found)
    for places in found.places:
        _add_places(
            part, found, places, places is main, draws_a_run=places is main and not has_gaps
        )


def _kind(found: StrataFindings) -> str:
    return "major outbreak" if found.are_major and not found.kept.all() else "run"


def _basis(found: StrataFindings) -> str:
    return counted(int(found.kept.sum()), f"simulated {_kind(found)}")


def _figure(values: Floats) -> Figure:
    points = tuple(np.quantile(values, QUANTILES).tolist())
    return Figure(float(values.mean()), points if values.size >= LEAST_FOR_QUANTILES else None)


def _add_totals(part: CompartmentalPart, found: StrataFindings) -> None:
    def cell(values: Floats) -> str:
        figure = _figure(values)
        return count_cell(usual(figure), figure)

    if not found.totals:
        return
    model, end = found.model, day_of(found.model, found.times[-1])
    rows = [
        ("Cases so far", "", cell(x[:, -1]))
        if name == "infected"
        else (name, cell(x.max(axis=1)), cell(x[:, -1]))
        for name, x in found.totals.items()
        if name != "infected" or model.counts_cases
    ]
    ranges = " A range holds 9 in 10 of them." * (int(found.kept.sum()) >= LEAST_FOR_QUANTILES)
    blocks: list[Block] = [
        TextTable(("Compartment", "Peak", f"At {end}"), rows[:MOST_ROWS]),
        Paragraph(f"Totals over all the strata: means in {_basis(found)}.{ranges}"),
    ]
    shown = list(dict.fromkeys([*model.infected, *model.kinds]))[:_MOST_CHARTS]
    blocks += [
        Chart(
            f"Total in {name}",
            f"{name} over all the strata, in {_basis(found)}.",
            _drawing("total", model, found.times, found.totals[name], name),
        )
        for name in shown
    ]
    part.sections.append(Section("Totals", blocks))


def _by_the_end(found: StrataFindings) -> str:
    model = found.model
    if found.evidence.until is None or not (found.totals and model.infected):
        return ""
    lasts = share_of_runs(float(found.lasting.mean()), found.lasting.size, _kind(found))
    text = f"infection is still there in {lasts}"
    if model.counts_cases and model.cases_are_people:
        cases = _figure(found.totals["infected"][:, -1])
        text = f"there have been about {amount(cases.mean)} cases{with_range(cases)}, and {text}"
    return f"By {day_of(model, found.times[-1])}, {text}."


def _one_run(found: StrataFindings, places: ByPlace) -> list[Chart]:
    words = (
        f"The share of each {places.stratum} that is infected, in one run. White is none at all."
    )
    chart = Chart("One run, place by place", words, _drawing("one_run", found, places))
    return [chart] if found.totals and len(places.labels) > FEW else []


def _named(places: ByPlace, chosen: Sequence[int] | Ints) -> str:
    """A label that is only a number needs its stratum, as in `town 7`."""
    labels = [places.labels[k] for k in chosen]
    return joined([x if x[0].isalpha() else f"{places.stratum} {x}" for x in labels])


def _add_places(
    part: CompartmentalPart,
    found: StrataFindings,
    places: ByPlace,
    is_main: bool,
    draws_a_run: bool,
) -> None:
    times, reached = places.best_times, places.best_reached
    if times is None or reached is None:
        return
    count, name, unit = len(places.labels), places.stratum, found.model.time_unit
    is_new = ~places.is_seeded & (reached > 0)
    # A place that is seldom reached is not hit first, however soon that is when it happens.
    by_time = np.lexsort((times[1], reached < 0.5))
    first = by_time[is_new[by_time]][:FEW]
    has_cases = places.cases is not None and found.model.counts_cases
    shares = places.cases / places.people.clip(1) if has_cases else np.zeros(count)
    # Where all fare alike, only chance would pick the worst.
    stands_out = has_cases and shares.max() > 1.05 * np.median(shares)
    worst = np.argsort(-shares, kind="stable")[: FEW * bool(stands_out)]
    blocks: list[Block] = []
    if count <= MOST_LISTED:
        blocks.append(_table(found, places, np.arange(count), name.capitalize()))
    else:
        lists = {"Reached first": first, "Hit worst": worst}
        blocks += [_table(found, places, rows, title) for title, rows in lists.items() if rows.size]
    notes = []
    if count > MOST_LISTED and has_cases and not stands_out:
        typical = rounded(100 * float(np.median(shares)))
        notes.append(f"None stands out: a typical {name} has {typical} cases in 100 people.")
    if is_new.any():
        given = "a major outbreak" if found.are_major or places.times is None else "a run"
        notes.append(
            f"To be reached is to have a first infected host. The chance is that {given} "
            f"gets there, and the time is the median in {unit}s, with the range of 9 in 10."
        )
        notes += [text for text in (places.theory.reason, *places.theory.caveats) if text]
        words = "When infection first gets to each place, in the order of the median."
        blocks.append(Chart(f"Arrival, by {name}", words, _drawing("arrival", found.model, places)))
    if places.times is not None:
        notes.insert(0, f"Figures from the runs rest on {_basis(found)}.")
    notes += [f"`--json` has all {count:,}."] * (count > MOST_LISTED)
    blocks += _one_run(found, places) if draws_a_run else []
    part.sections.append(Section(f"By {name}", [*blocks, Notes(notes)]))
    if is_main:
        part.summary += filter(
            None, [_reach(found, places, first), _worst(found, places, worst, shares)]
        )


def _about(found: StrataFindings, time: float) -> str:
    return day_of(found.model, round(time) if time >= 10 else float(f"{time:.2g}"))


def _reach(found: StrataFindings, places: ByPlace, first: Ints) -> str:
    times, reached, others = places.best_times, places.best_reached, ~places.is_seeded
    if times is None or reached is None or not (others.any() and found.are_apart):
        return ""
    subject = "A major outbreak" if found.are_major or places.times is None else "Infection"
    if found.evidence.until is not None and places.times is not None:
        subject = f"By {day_of(found.model, found.evidence.until)}, {subject.lower()}"
    other = "" if others.all() else "other "
    share, total = float(reached[others].mean()), int(others.sum())
    if not first.size:
        return f"{subject} reaches no {other}{places.stratum}."
    if total == 1:
        how_often = "" if share > 0.995 else f" {percent(share, 2)} of the time"
        when = _about(found, times[1, first[0]])
        return f"{subject} reaches {_named(places, first)}{how_often}, typically around {when}."
    how_many = (
        f"about {amount(share * total)} of the"
        if share < 0.995
        else "all"
        if share == 1
        else "nearly all"
    )
    text = (
        f"{subject} reaches {how_many} {total:,} {other}places, first {_named(places, first[:3])}"
    )
    half = np.sort(np.where(reached >= 0.5, times[1], np.inf)[others])[(total - 1) // 2]
    if half == np.inf:
        return f"{text}."
    return f"{text}. Half of them are typically reached by {_about(found, half)}."


def _worst(found: StrataFindings, places: ByPlace, worst: Ints, shares: Floats) -> str:
    if not worst.size or shares.max() < 0.01:
        return ""
    return (
        f"For its size, {_named(places, worst[:1])} is hit worst, with "
        f"{counted(rounded(100 * shares.max()), 'case')} in 100 people on average."
    )


def _table(found: StrataFindings, places: ByPlace, rows: Ints, title: str) -> TextTable:
    def chance(k: int) -> str:
        routes = [x[k] for x in (places.reached, places.theory_reached) if x is not None]
        best, *theory = (percent(each, 2) for each in routes)
        return best + "".join(f"\n(theory {each})" for each in theory if each != best)

    def when(times: Floats | None) -> Callable[[int], str] | None:
        def cell(k: int) -> str:
            if places.is_seeded[k] or np.isnan(times[1, k]):  # type: ignore[index]
                return "at the start" if places.is_seeded[k] else "-"
            low, middle, high = (number(x) for x in times[:, k])  # type: ignore[index]
            return f"{middle}\n({low} to {high})"

        return None if times is None else cell

    columns: dict[str, Callable[[int], str] | None] = {
        title: places.labels.__getitem__,
        "People": lambda k: number(round(places.people[k])),
    }
    if not places.is_seeded[rows].all():
        columns |= {
            "Reached": chance,
            "When, theory": when(places.theory_times),
            "When, runs": when(places.times),
        }
    if (cases := places.cases) is not None and found.model.counts_cases:
        columns["Cases in 100"] = lambda k: number(100 * cases[k] / max(places.people[k], 1))
    shown = {name: cell for name, cell in columns.items() if cell}
    return TextTable(list(shown), [[cell(k) for cell in shown.values()] for k in rows.tolist()])


def _add_persistence(part: CompartmentalPart, found: StrataFindings, places: ByPlace) -> bool:
    """Whether there is a section: some place is at times without infection."""
    if places.absent is None or places.fade_outs is None:
        return False
    seen = np.flatnonzero(np.isfinite(places.absent))
    order = seen[np.argsort(places.people[seen], kind="stable")]
    people, absent = places.people[order], places.absent[order]
    stays, unit = absent < STAYS, found.model.time_unit
    if order.size < 2 or stays.all():
        part.summary += [f"Once there, infection stays in every {places.stratum}."] * bool(
            stays.all()
        )
        return False
    text = f"Infection fades out, at least for a time, in every {places.stratum} that it reaches."
    if stays.any():
        share = f"{stays.sum():,} of the {order.size:,} places"
        text = f"Infection stays in {share}, and fades out at times in the rest."
    if stays[-1] and people[~stays].max() < people[-1]:
        least = people[people > people[~stays].max()].min()
        text += f" It stays in every {places.stratum} of {rounded(least)} people or more"
        text += (
            f", and in none below {rounded(people[stays].min())}."
            if people[stays].min() < least
            else ", and in no smaller one."
        )
    worst = int(absent.argmax())
    part.summary.append(
        f"{text} In {_named(places, [order[worst]])}, with {rounded(people[worst])} people, it is "
        f"absent {percent(absent[worst], 2)} of the time."
    )
    classes = np.array_split(
        np.arange(order.size), order.size if order.size <= 2 * _SIZE_CLASSES else _SIZE_CLASSES
    )
    rows = [
        (
            " to ".join(dict.fromkeys(rounded(people[k]) for k in each[[0, -1]]))
            + f"\n{_named(places, order[each])}" * (each.size <= 2),
            f"{each.size:,}",
            f"{stays[each].sum():,}",
            percent(absent[each].mean(), 2),
            number(places.fade_outs[order[each]].mean(), 2),
        )
        for each in classes[::-1]
    ]
    columns = "People", "Places", "Stays in", "Time without infection", "Fade-outs in a run"
    step = counted(number(found.times[1] - found.times[0], 2), unit)
    basis = (
        f"Means in {_basis(found)}, from when each place was first infected. Infection stays in a "
        f"place that is without it less than {percent(STAYS)} of the time. The runs are looked at "
        f"every {step}, so a shorter gap may not count as a fade-out."
    )
    if 0 < stays.sum() <= MOST_LISTED:
        basis = f"It stays in {_named(places, order[stays][::-1])}. {basis}"
    words = "Each dot is a place. Small ones lose the infection, and wait for it to come back."
    chart = Chart("Time without infection, by size", words, _drawing("fade_outs", places))
    blocks: list[Block] = [
        TextTable(columns, rows),
        Paragraph(basis),
        chart,
        *_one_run(found, places),
    ]
    part.sections.append(Section("Where it fades out, and where it stays", blocks))
    return True
