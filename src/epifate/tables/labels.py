"""Columns whose numbers name things, and so are never counts: codes, ids and infectors."""

import re

from epifate.tables.cells import as_text, folded, is_missing, words
from epifate.tables.table import Table

COUNT_WORDS = {"cases", "count", "counts", "incidence", "confirmed", "n", "new"}
INFECTOR_WORDS = {"infector", "infectors", "infectee", "parent", "ancestor"}
INFECTOR_NAMES = ("infected by", "infectedby", "source case", "source id", "caused by")

_CODE_WORDS = {"id", "ids", "uid", "geoid", "zip", "zipcode", "postcode", "fips", "code", "codes"}
_CODE_WORDS |= {"codigo", "código", "codice", "geocode", "ibge", "insee", "ags", "nuts", "plz"}
# Alone, these name a place or a unit. With a number or another word they may head its counts.
_PLACES = {"location", "region", "state", "county", "district", "province", "country", "geo"}
_PLACES |= {"area", "municipality", "site", "ward", "room", "class", "source"}
_YEAR_AND_WEEK = re.compile(r"(19|20)\d\d(0[1-9]|[1-4]\d|5[0-3])")


def is_label(table: Table, place: int) -> bool:
    name = table.names[place]
    if words(name) & (_CODE_WORDS | INFECTOR_WORDS) or folded(name) in (*INFECTOR_NAMES, *_PLACES):
        return True
    if table.is_row_numbers(place):
        return True
    if words(name) & COUNT_WORDS:
        return False
    texts = {as_text(cell) for cell in table.columns[place][:2000] if not is_missing(cell)}
    padded = any(re.fullmatch(r"0\d+", text) for text in texts)
    return padded or (len(texts) > 2 and all(map(_YEAR_AND_WEEK.fullmatch, texts)))
