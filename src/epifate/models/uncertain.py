"""Doubt about the numbers of a scenario: a law for each, or a table of joint draws."""

import zlib
from collections.abc import Callable, Collection, Iterator, Mapping
from typing import Annotated, Any

import numpy as np
from pydantic import ConfigDict, Field, SkipValidation

from epifate.arrays import Floats
from epifate.errors import InputError, quoted
from epifate.laws.frozen import frozen_property
from epifate.laws.quantities import as_quantity
from epifate.laws.spec import AS_WRITTEN, Spec, at, listed, number
from epifate.laws.strata import even_levels
from epifate.tables.source import is_table

# Values stay this far inside a law's tails, so that those at its ends can be checked beforehand.
TAIL = 1e-4


class Uncertain(Spec):
    """Each key names a number of the scenario, and holds its law. Laws are independent.

    `draws` is a table with a column for each of some other keys, whose rows are equally likely.
    """

    model_config = ConfigDict(json_schema_extra={"additionalProperties": True})

    laws: Annotated[dict[str, Any], SkipValidation, AS_WRITTEN] = Field(default={})
    draws: Annotated[dict[str, tuple[float, ...]], SkipValidation] = Field(default={})

    @classmethod
    def _prepared(cls, keys: dict[str, Any]) -> dict[str, Any]:
        draws, laws = keys.pop("draws", {}), keys.pop("laws", {})
        given = dict(_flattened({**laws, **keys} if isinstance(laws, Mapping) else keys))
        read = {key: at(key, as_quantity, law) for key, law in given.items()}
        return {"laws": read, "draws": at("draws", _columns, draws)}

    def _check(self) -> None:
        if not self.names:
            raise InputError(
                'found no keys, wanted such as "disease.r0" = { law = "lognormal", mean = 2, '
                "sd = 0.3 }"
            )

    def as_scenario(self) -> Any:
        return self.laws | ({"draws": self.draws} if self.draws else {})

    @property
    def names(self) -> list[str]:
        return [*self.laws, *self.draws]

    def without(self, names: Collection[str]) -> "Uncertain | None":
        laws, draws = (
            {k: v for k, v in each.items() if k not in names} for each in (self.laws, self.draws)
        )
        return Uncertain(laws=laws, draws=draws) if laws or draws else None

    @frozen_property
    def rows(self) -> Floats:
        """The joint draws, in order of their first column, so that even picks spread well."""
        table = np.array(list(self.draws.values()) or np.zeros((0, 1))).T
        return np.asarray(table[np.lexsort(table.T[::-1])] if self.draws else table)

    @property
    def medians(self) -> dict[str, float]:
        middle = [float(law.ppf(0.5)) for law in self.laws.values()]
        return dict(zip(self.names, [*middle, *np.median(self.rows, 0).tolist()], strict=True))

    def at_levels(self, levels: Floats) -> Floats:
        """`[case, key]` from shares `[case, source]`. The draws are one source, the last."""
        inside = levels.clip(TAIL, 1 - TAIL).T
        columns = [law.ppf(level) for law, level in zip(self.laws.values(), inside, strict=False)]
        picked = (levels[:, -1] * len(self.rows)).astype(int).clip(max=len(self.rows) - 1)
        return np.column_stack([*columns, self.rows[picked]])

    def of_run(self, seed: int, run: int, key_of: Callable[[str], str]) -> Floats:
        """Each law's draw follows from its key, so that models share those that they both have."""
        sources = [*(zlib.crc32(key_of(name).encode()) for name in self.laws), 0]
        levels = np.array([[np.random.default_rng([seed, run, k]).random() for k in sources]])
        row = [column[int(levels[0, -1] * len(column))] for column in self.draws.values()]
        return np.asarray(np.r_[self.at_levels(levels)[0, : len(self.laws)], row])

    def spread(self, count: int) -> Floats:
        """At most `count` equally likely cases that cover the doubt evenly."""
        if not self.laws and len(self.rows) <= 2 * count:
            return self.rows
        return self.at_levels(even_levels(count, len(self.laws) + bool(self.draws)))

    def check_against(
        self, key_of: Callable[[str], str], build: Callable[[Mapping[str, float]], object]
    ) -> None:
        """Refuse a key that the scenario lacks, and a law that reaches values it cannot take."""
        keys = [key_of(name) for name in self.names]
        if twice := next((key for key in keys if keys.count(key) > 1), None):
            raise InputError(f"found the key {quoted(twice)} twice, wanted it once")
        ends = self.at_levels(np.array([[0.0], [1.0]]).repeat(len(self.laws) + 1, axis=1))
        cases = [
            self.medians | {k: x} for k, *xs in zip(self.laws, *ends, strict=False) for x in xs
        ]
        for row in {*self.rows.argmin(axis=0), *self.rows.argmax(axis=0)}:
            cases.append(self.medians | dict(zip(self.draws, self.rows[row], strict=True)))
        for case in cases:
            try:
                build(case)
            except InputError as error:
                raise refusal_at(case, error) from None


def refusal_at(values: Mapping[str, float], error: InputError) -> InputError:
    where = ", ".join(f"{name} = {value:.4g}" for name, value in values.items())
    return InputError(
        f"it allows {where}, which the scenario cannot take ({error}). Wanted doubt that stays in "
        'range: "lognormal" keeps a number above 0, and "beta" keeps a share below 1'
    )


def _flattened(keys: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """TOML reads `disease.r0 = ...`, without quotes, as a table inside a table."""
    for key, entry in keys.items():
        inner = entry.values() if isinstance(entry, Mapping) and "law" not in entry else ()
        if inner and all(isinstance(each, Mapping | list | tuple) for each in inner):
            yield from _flattened(entry, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", entry


def _columns(draws: Any) -> dict[str, tuple[float, ...]]:
    if is_table(draws):
        from epifate.tables.records import read_numbers

        draws = read_numbers(draws)
    if not isinstance(draws, Mapping):
        raise InputError(f"found {quoted(draws)}, wanted the path of a table, with keys as columns")
    columns = {key: at(key, listed, values, number) for key, values in _flattened(draws)}
    if len(set(map(len, columns.values()))) > 1:
        raise InputError("found columns of unlike lengths, wanted a value of each in every draw")
    return columns
