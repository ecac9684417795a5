"""The outcome of `verify`, as a document and as JSON."""

import dataclasses
import math
from typing import Any

from epifate.report.document import Document, Notes, Section, Table
from epifate.report.words import counted, joined, number, percent
from epifate.studies.verification import Check, Verification
from epifate.version import __version__


def document(verification: Verification, title: str) -> Document:
    checks = verification.checks
    judged = [check for check in checks if check.verdict != "cannot be judged"]
    wrong = [check for check in checks if check.verdict == "disagrees"]
    if wrong:
        verdict = (
            f"Theory and simulation DISAGREE on {len(wrong)} of {counted(len(judged), 'answer')}."
        )
    elif judged:
        verdict = (
            "Theory and simulation agree on all that could be judged: "
            f"{counted(len(judged), 'answer')}."
        )
    else:
        verdict = "None of the answers could be judged."
    columns = ["Question", "Theory", "Simulation", "Could see", "Verdict"]
    rows = [
        [c.question, number(c.theory, 5), number(c.simulated, 5), _visible(c), c.verdict]
        for c in judged
    ]
    reasons: dict[str, list[str]] = {}
    for check in checks:
        if check.verdict == "cannot be judged":
            reasons.setdefault(check.reason, []).append(check.name)
    remarks = [
        *(f"{check.question}: {check.reason}" for check in wrong),
        *verification.notes,
        '"Could see" is the smallest gap that would have counted as a disagreement.',
    ]
    sections = [
        Section("Checks", [Table(columns, rows), Notes(remarks)] if judged else []),
        Section(
            "Cannot be judged",
            [Notes([f"{joined(names)}: {why}" for why, names in reasons.items()])]
            if reasons
            else [],
        ),
    ]
    return Document(
        title,
        [verdict],
        sections,
        f"Made by epifate {__version__} with the seed {verification.seed}.",
    )


def _visible(check: Check) -> str:
    share = check.smallest_error / abs(check.theory) if check.theory else math.inf
    return percent(share, 2) if share < 1 else number(check.smallest_error, 2)


def as_json(verification: Verification) -> dict[str, Any]:
    return {
        "version": __version__,
        "seed": verification.seed,
        "passed": verification.passed,
        "checks": [dataclasses.asdict(check) for check in verification.checks],
        "notes": verification.notes,
    }
