"""Every input gives a result or an InputError, and input past a limit is refused cheaply."""

import io
import subprocess
import sys
import zipfile
from contextlib import suppress

import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import epifate as ef
from epifate.tables import limits
from epifate.tables.edges import read_edges
from epifate.tables.matrix import read_matrix
from epifate.tables.observations import read_observations
from epifate.tables.records import read_records
from epifate.tables.tallies import read_clusters, read_households, read_offspring

pytestmark = pytest.mark.filterwarnings("ignore::epifate.errors.DataWarning")

READERS = [
    *(ef.read_cases, read_matrix, read_edges, read_observations, read_records),
    *(read_clusters, read_households, read_offspring),
    lambda path: ef.read_cases(path, count="cases", cumulative=True, day_first=False),
    lambda path: ef.read_cases(path, count="rows"),
    lambda path: read_edges(path, "count"),
]
NAMES = st.sampled_from(
    ["date", "week", "year", "time", "cases", "count", "size", "source", "target", "population",
     "susceptibles", "infected", "ongoing", "", "Total"]
)  # fmt: skip
ODD = st.sampled_from(
    ["", "NA", "-", "1,5", "1.234", '"1,234"', '"', "1e308", "-1e308", "1e-320", "9" * 400, "inf",
     "²", "٣", "2020-W53", "202053", "2021-W53", "01/02/2020", "31.12.99", "0000-00-00", "45000",
     "3 March 2020", "day 3", "Total", "# note", "(a)", "0.5", "yes"]
)  # fmt: skip
COLUMNS = st.sampled_from(
    [st.integers(-2, 30).map(str), st.dates().map(str), ODD, st.text(max_size=4),
     st.integers(1, 28).map("2024-02-{:02}".format), st.floats().map(str)]
)  # fmt: skip


@st.composite
def tables(draw):
    columns = draw(st.lists(COLUMNS, min_size=1, max_size=4))
    rows = draw(st.lists(st.tuples(*columns).map(list), max_size=6))
    rows.insert(0, [draw(NAMES) for _ in columns])
    for odd in draw(st.lists(st.lists(ODD, min_size=1, max_size=4), max_size=2)):
        rows.insert(draw(st.integers(0, len(rows))), odd)
    return rows


def workbook(rows):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for row in rows:
        book.active.append(row)
    book.save(file)
    return file.getvalue()


BOOK = workbook([["day", "cases"], [1, 3], [2, 5]])


def with_sheet(change):
    file = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(BOOK)) as old, zipfile.ZipFile(file, "w", 8, True, 1) as new:
        for name in old.namelist():
            new.writestr(name, change(old.read(name)) if "sheet1" in name else old.read(name))
    return file.getvalue()


def read_by_all(path):
    for read in READERS:
        with suppress(ef.InputError):
            read(path)


@settings(max_examples=100)
@given(tables(), st.sampled_from(",;\t "), st.sampled_from(["utf-8", "utf-16", "cp1252"]))
def test_any_table(saved, rows, separator, encoding):
    read_by_all(saved("\n".join(map(separator.join, rows)).encode(encoding, "replace")))


@settings(max_examples=100)
@given(st.binary(max_size=60))
def test_any_bytes(saved, data):
    read_by_all(saved(data))


@given(st.integers(0, len(BOOK)), st.binary(max_size=4), st.booleans())
def test_any_damage_to_a_workbook(saved, place, junk, inside):
    def damaged(data):
        return data[: place % len(data)] + junk + data[place % len(data) + 2 :]

    with suppress(ef.InputError):
        ef.read_cases(saved(with_sheet(damaged) if inside else damaged(BOOK)))


ENTITIES = b'<!DOCTYPE w [<!ENTITY a "aaaaaaaa"><!ENTITY b "&a;&a;&a;&a;">]><worksheet'
PAST_LIMITS = {
    "lines": lambda: b"1\n" * (limits.MOST_LINES + 1),
    "cells": lambda: (b"1," * 999 + b"1\n") * (limits.MOST_CELLS // 1000 + 1),
    "columns": lambda: b"1," * limits.MOST_COLUMNS + b"1\n",
    "separators": lambda: b"1," * 10**7,
    "unpacked": lambda: with_sheet(lambda xml: xml + b" " * limits.LARGEST_UNPACKED_WORKBOOK),
    "rows": lambda: with_sheet(lambda xml: xml.replace(b'<row r="3"', b'<row r="99999999999"')),
    "workbook": lambda: with_sheet(lambda xml: xml.replace(b"<worksheet", ENTITIES)),
    "steps": lambda: b"date,cases\n1700-01-01,1\n1700-01-02,1\n1700-01-03,1\n2200-01-01,1",
}
UNDER_A_CAP = """
import resource, sys
from epifate import InputError, read_cases
with open("/proc/self/statm") as status:
    used = int(status.read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + 400 * 2**20,) * 2)
for path in sys.argv[1:]:
    try:
        read_cases(path)
    except InputError as error:
        print(error.problem)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="the cap on memory is Linux's")
def test_input_past_each_limit_is_refused_within_400_mb(tmp_path):
    for word, make in PAST_LIMITS.items():
        (tmp_path / word).write_bytes(make())
    with (tmp_path / "bytes").open("wb") as file:
        file.truncate(limits.LARGEST_FILE + 1)
    words = [*PAST_LIMITS, "bytes"]
    command = [sys.executable, "-c", UNDER_A_CAP, *words]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    for word, message in zip(words, done.stdout.splitlines(), strict=True):
        assert word in message
