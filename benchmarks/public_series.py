"""The series of new cases in a folder of public data, each with a generation time in its unit.

The generation times are round figures of the usual order for each disease. None was tuned.
"""

import warnings
from pathlib import Path

import epifate as ef

FLU, COVID = ef.Gamma(mean=3, sd=1.5), ef.Gamma(mean=5, sd=2.5)
MEASLES, MEASLES_IN_WEEKS = ef.Gamma(mean=12, sd=3), ef.Gamma(mean=12 / 7, sd=3 / 7)
VECTOR_BORNE, SMALLPOX = ef.Gamma(mean=16, sd=5), ef.Gamma(mean=17, sd=4)
MPOX = ef.Gamma(mean=9, sd=5)

AUSTRIA = "as-published/at_ages_covid_timeline.csv"
GERMANY = "as-published/de_rki_influenza_weekly.tsv"
SWEDEN = "as-published/se_fohm_covid.xlsx"
NIAMEY = "cases/measles_niamey_2003.csv"


def austria(state):
    return AUSTRIA, {"count": "AnzahlFaelle", "where": {"Bundesland": state}}, COVID


def germany(region):
    return GERMANY, {"count": "Fallzahl", "where": {"Region": region, "Altersgruppe": "00+"}}, FLU


SERIES = {
    "Dengue, Yap 2011": ("cases/dengue_yap_2011.csv", {}, VECTOR_BORNE),
    "Influenza, San Francisco 1918": ("cases/flu_san_francisco_1918.csv", {}, FLU),
    "Influenza, Tristan da Cunha 1971": ("cases/flu_tristan_da_cunha_1971.csv", {}, FLU),
    "Measles, Hagelloch 1861": ("cases/measles_hagelloch_1861.csv", {"count": "cases"}, MEASLES),
    "Measles, Niamey 2003": (NIAMEY, {"count": "cases"}, MEASLES_IN_WEEKS),
    "Smallpox, Abakaliki 1967": ("cases/smallpox_abakaliki_1967.csv", {"count": "cases"}, SMALLPOX),
    "Zika, Girardot 2015": ("cases/zika_girardot_2015.csv", {}, VECTOR_BORNE),
    "Zika, Yap 2007": ("cases/zika_yap_2007.csv", {}, VECTOR_BORNE),
    "Mpox, New York 2022": ("as-published/us_nyc_mpox_daily.csv", {"count": "count"}, MPOX),
    "COVID-19, Vienna 2020": austria("Wien"),
    "COVID-19, Sweden 2020": (SWEDEN, {"count": "Totalt_antal_fall"}, COVID),
    "COVID-19, Hong Kong 2020-21": (
        "as-published/hk_chp_covid_cumulative.csv",
        {"count": "Number of confirmed cases", "cumulative": True},
        COVID,
    ),
    "Influenza, Germany 2020-23": germany("Deutschland"),
    "Influenza-like illness, France 1984-2019": (
        "as-published/fr_sentinelles_ili_weekly.csv",
        {"count": "inc"},
        FLU,
    ),
}


def regions(austrian, german, swedish):
    return (
        {f"COVID-19, {state} 2020": austria(state) for state in austrian}
        | {f"Influenza, {state} 2020-23": germany(state) for state in german}
        | {f"COVID-19, {name} 2020": (SWEDEN, {"count": name}, COVID) for name in swedish}
    )


# Other columns and regions of the same files, which also served to choose the defaults.
FURTHER = regions(
    ["Tirol", "Kärnten", "Steiermark", "Salzburg", "Vorarlberg", "Oberösterreich"],
    ["Bayern", "Berlin", "Bremen", "Sachsen", "Nordrhein-Westfalen", "Hessen"],
    ["Stockholm", "Skåne", "Västra Götaland", "Östergötland"],
) | {
    f"Measles, Niamey district {i}": (NIAMEY, {"count": f"district_{i}"}, MEASLES_IN_WEEKS)
    for i in (1, 2, 3)
}

# These played no part in it.
HELD_OUT = regions(
    ["Burgenland", "Niederösterreich"],
    ["Baden-Württemberg", "Niedersachsen", "Thüringen"],
    ["Sörmland", "Uppsala", "Jönköping"],
)
SETS = {"main": SERIES, "further": FURTHER, "held-out": HELD_OUT}


def read(folder: Path, series: dict):
    """Yield each name, its cases and its generation time."""
    for name, (file, options, generation_time) in series.items():
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ef.DataWarning)
            cases = ef.read_cases(folder / file, **options)
        yield name, cases, generation_time
