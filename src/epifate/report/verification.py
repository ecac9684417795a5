"""The outcome of `verify`, as a document and as JSON."""

import dataclasses
import math
from typing import Any

from epifate.report.document import Document, Notes, Section, TextTable
from epifate.report.words import counted, joined, number, percent
from epifate.studies.verify.verification import Check, Verification
from epifate.version import __version__


def document(verification: Verification, title: str) -> Document:
    checks = verification.checks
    judged = [check for check in checks if check.verdict != "cannot be judged"]
    wrong = [check for check in checks if check.verdict == "disagrees"]
    verdict = {
        "agrees": "Theory and simulation agree on all that could be judged.",
        "disagrees": f"Theory and simulation DISAGREE on {counted(len(wrong), 'answer')}.",
        "inconclusive": "INCONCLUSIVE: neither takeoff nor size could be judged.",
    }[verification.verdict]
    verdict += f" Judged: {len(judged)} of {counted(len(checks), 'answer')}."
    if verification.passed and (left := {"takeoff", "size"} - {c.decides for c in judged}):
        verdict += f" The {left.pop()} of an outbreak is not among them."
    columns = ["Question", "Theory", "Simulation", "Could see", "Verdict"]
    rows = [
        [c.question, number(c.theory, 5), number(c.simulated, 5), _visible(c), c.verdict]
        for c in judged
    ]
    reasons: dict[str, list[str]] = {}
    for check in checks:
        if check.verdict == "cannot be judged":
            reasons.setdefault(check.reason, []).append(check.name)
    unjudged = [f"{joined(names)}: {why}" for why, names in reasons.items()]
    remarks = [
        *(f"{check.question}: {check.reason}" for check in wrong),
        *verification.notes,
        '"Could see" is the smallest gap that would have counted as a disagreement.',
    ]
    sections = [
        Section("Checks", [TextTable(columns, rows), Notes(remarks)] if judged else []),
        Section("Cannot be judged", [Notes(unjudged)] if unjudged else []),
    ]
    footer = f"Made by epifate {__version__} with the seed {verification.seed}."
    return Document(title, [verdict], sections, footer)


def _visible(check: Check) -> str:
    share = check.smallest_error / abs(check.theory) if check.theory else math.inf
    return percent(share, 2) if share < 1 else number(check.smallest_error, 2)


def as_json(verification: Verification) -> dict[str, Any]:
    return {
        "version": __version__,
        "seed": verification.seed,
        "passed": verification.passed,
        "verdict": verification.verdict,
        "judged": verification.judged,
        "checks": [dataclasses.asdict(check) for check in verification.checks],
        "notes": verification.notes,
    }
