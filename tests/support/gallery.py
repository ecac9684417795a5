"""Model structures from the literature, each of which can be spelt in several natural ways.

The authors are those whom a structure is known by. The numbers are chosen for these tests. `K` is
the size, and `N` the number of people, which a spelling takes as `K` or as a sum.
"""

import re
from dataclasses import dataclass, field

import epifate as ef

SPELLINGS = ("fixed", "summed", "tallied")


@dataclass(frozen=True)
class Published:
    """`lines` are as in `written`. `N` `is_a_sum` in every spelling where the infection kills."""

    lines: str
    start: dict
    infected: str
    values: dict
    until: float
    total: str = ""
    hosts: str = ""
    is_a_sum: bool = False
    tables: dict = field(default_factory=dict)

    @property
    def labels(self):
        names = re.findall(r"[A-Za-z]\w*", " ".join(change for change, _, _ in self.steps))
        return list(dict.fromkeys([*self.start, *names]))

    @property
    def steps(self):
        """Each change, its rate, and whether it infects. `deaths` stands for one from each."""
        steps = []
        for change, rate in (line.split(":") for line in self.lines.split(";")):
            dying = change.split()[1:] if change.split()[0] == "deaths" else []
            steps += [(f"{name} ->", f"{rate.strip()} * {name}", False) for name in dying]
            steps += [(change.strip(), rate.strip(" !\n"), "!" in rate)] * (not dying)
        return steps

    @property
    def people(self):
        return (self.total or self.hosts).split() or self.labels

    def counts(self, size, cases):
        """`cases` stands for the first cases, or for what of them is in each compartment."""
        known = {"K": size, "cases": cases}
        return {name: round(eval(self.start.get(name, "0"), known)) for name in self.labels}  # noqa: S307

    def spelt(self, spelling, size, cases):
        """`fixed` has formulas, `summed` numbers, and `tallied` a tally and split transitions."""
        steps, is_summed = self.steps, spelling == "summed" or self.is_a_sum
        start = {name: self.start.get(name, 0) for name in self.labels}
        if spelling == "summed":
            start = self.counts(size, cases)
        if spelling == "tallied":
            start["Tally"] = 0
            steps = [
                (change + " + Tally" * infects, f"{share} * ({rate})", infects)
                for change, rate, infects in reversed(steps)
                for share in ((0.25, 0.75) if infects or change.endswith("R") else (1,))
            ]
        total = " + ".join(self.people) if is_summed else "K"
        return ef.Compartmental(
            infected=self.infected.split(),
            hosts=self.hosts.split(),
            size=None if spelling == "summed" and self.counted(size, cases) == size else "K",
            parameters={"K": size, "cases": cases, "N": total} | self.values | self.tables,
            compartments=start,
            transitions=[{"change": c, "rate": r, "new_infection": i} for c, r, i in steps],
        )

    def counted(self, size, cases):
        return sum(self.counts(size, cases)[name] for name in self.people)


def _model(lines, infected, until, start=None, **values):
    keys = {k: values.pop(k) for k in ("total", "hosts", "is_a_sum", "tables") if k in values}
    return Published(lines, start or _FIRST, infected, values, until, **keys)


_FIRST = {"S": "K - cases", "I": "cases"}
_SIR = "S -> I : b * S * I / N !; I -> R : g * I"
_SEIR = "S -> E : b * S * I / N !; E -> I : a * E; I -> R : g * I"
_BITES = "Sh -> Eh : c * Sh * Iv / N !; Eh -> Ih : Eh / 5; Ih -> Rh : Ih / 4"

# fmt: off
GALLERY = {
    "sir, Kermack and McKendrick": _model(_SIR, "I", 90, b=0.5, g=0.2),
    "sis, Weiss and Dishon": _model(
        "S -> I : b * S * I / N !; I -> S : g * I", "I", 40, b=0.5, g=0.2),
    "sirs, Hethcote": _model(f"{_SIR}; R -> S : w * R", "I", 80, b=0.6, g=0.2, w=0.01),
    "seir with births, Anderson and May": _model(
        f"{_SEIR}; -> S : m * N; deaths S E I R : m", "E I", 120, b=0.8, a=0.3, g=0.2, m=5e-5),
    "seirs with deaths, Bjornstad": _model(
        f"{_SEIR}; R -> S : w * R; I -> : d * I; -> S : m * N; deaths S E I R : m", "E I", 150,
        b=0.6, a=0.2, g=0.18, w=1 / 365, d=0.02, m=4e-5, is_a_sum=True),
    "maternal immunity, Hethcote": _model(
        f"{_SIR}; -> M : m * R; -> S : m * (N - R); M -> S : M / 180; deaths M S I R : m", "I", 90,
        {"S": "0.5 * K - cases", "I": "cases", "R": "0.5 * K"}, b=1.2, g=0.2, m=1e-4),
    "carriers, Keeling and Rohani": _model(
        "S -> I : b * S * (I + 0.1 * C) / N !; I -> C : 0.3 * g * I; I -> R : 0.7 * g * I;"
        "C -> R : C / 30", "I C", 150, b=0.45, g=0.2),
    "sliar influenza, Arino": _model(
        "S -> L : b * S * (I + 0.5 * A) / N !; L -> I : 0.67 * a * L; L -> A : 0.33 * a * L;"
        "I -> R : g * I; A -> R : g * A", "L I A", 110, b=0.7, a=0.5, g=0.25),
    "ebola with funerals, Legrand": _model(
        "S -> E : S * (0.3 * I + 0.1 * H + 0.6 * F) / N !; E -> I : E / 7; I -> H : 0.1 * I;"
        "I -> F : 0.06 * I; I -> R : 0.04 * I; H -> F : 0.12 * H; H -> R : 0.08 * H;"
        "F -> R : F / 2", "E I H F", 200),
    "sars with quarantine, Gumel": _model(
        "S -> E : b * S * (I + 0.3 * J) / N !; E -> Q : 0.05 * E; E -> I : 0.2 * E;"
        "Q -> J : 0.15 * Q; I -> J : 0.2 * I; I -> R : 0.05 * I; J -> R : 0.1 * J", "E Q I J", 180,
        b=0.4),
    "isolation, Feng and Thieme": _model(
        "S -> I : b * S * I / (N - Q) !; I -> Q : g * I; Q -> R : Q / 10; -> S : m * N;"
        "deaths S I Q R : m", "I", 60, b=0.8, g=0.33, m=1e-4),
    "cholera, Codeco": _model(
        "S -> I : S * B / (B + 40 * K) !; I -> R : 0.2 * I; I -> I + B : 6 * I; B -> : 0.33 * B;"
        "-> S : m * N; deaths S I R : m", "I B", 130, m=1e-4, total="S I R"),
    "waterborne, Tien and Earn": _model(
        "S -> I : S * (0.3 * I + 0.02 * W) / N !; I -> R : 0.25 * I; -> W : 2 * I; W -> : 0.1 * W",
        "I W", 130, total="S I R"),
    "malaria, Ross and Macdonald": _model(
        "Sh -> Ih : 0.1 * Sh * Iv / N !; Ih -> Sh : 0.05 * Ih; Sv -> Iv : 0.1 * Sv * Ih / N !;"
        "Iv -> Sv : 0.1 * Iv", "Ih Iv", 110,
        {"Sh": "K - cases", "Ih": "cases", "Sv": "2 * K"}, hosts="Sh Ih"),
    "dengue, Newton and Reiter": _model(
        f"{_BITES}; -> Sv : 0.2 * K; Sv -> Ev : c * Sv * Ih / N !; Ev -> Iv : Ev / 8;"
        "deaths Sv Ev Iv : 0.1", "Eh Ih Ev Iv", 150,
        {"Sh": "K - cases", "Ih": "cases", "Sv": "2 * K"}, c=0.33, hosts="Sh Eh Ih Rh"),
    "seasonal mosquitoes, Bacaer and Guernaoui": _model(
        f"{_BITES}; -> Sv : 0.2 * K * (1 + 0.6 * cos(2 * pi * t / 365));"
        "Sv -> Iv : c * Sv * Ih / N !; deaths Sv Iv : 0.1", "Eh Ih Iv", 120,
        {"Sh": "K - cases", "Ih": "cases", "Sv": "2 * K"}, c=0.22, hosts="Sh Eh Ih Rh"),
    "tuberculosis with reinfection, Feng": _model(
        "-> S : m * N; S -> E : b * S * I / N !; E -> I : (k + 0.3 * b * I / N) * E;"
        "I -> T : 2 * I; T -> E : 0.7 * b * T * I / N !; deaths S E I T : m", "E I", 25,
        b=7, k=0.3, m=0.05),
    "imperfect vaccine, Kribs-Zaleta and Velasco-Hernandez": _model(
        "S -> I : b * S * I / N !; V -> I : 0.1 * b * V * I / N !; I -> S : g * I;"
        "S -> V : 0.03 * S; V -> S : 0.01 * V", "I", 50, b=0.9, g=0.2),
    "saturating incidence, Capasso and Serio": _model(
        "S -> I : b * S * I / (N + 10 * I) !; I -> R : g * I", "I", 130, b=0.6, g=0.2),
    "limited treatment, Wang": _model(
        "S -> I : b * S * I / N !; I -> R : 0.1 * I + 0.1 * min(I, 0.02 * K)", "I", 90, b=0.5),
    "seasonal influenza, Dushoff": _model(
        "S -> I : b * (1 + 0.3 * cos(2 * pi * t / 365)) * S * I / N !; I -> R : g * I;"
        "R -> S : R / 1000", "I", 100, b=0.45, g=0.25),
    "school terms, Schenzle": _model(
        "S -> E : b * (0.6 + 0.6 * between(mod(t, 60), 0, 45)) * S * I / N !; E -> I : E / 4;"
        "I -> R : I / 4", "E I", 140, b=0.7),
    "fading transmission, Lekone and Finkenstadt": _model(
        "S -> E : b * exp(-0.1 * max(t - 45, 0)) * S * I / N !; E -> I : E / 4; I -> R : I / 5",
        "E I", 110, b=0.7),
    "reproduction number by date, Flaxman": _model(
        "S -> I : g * Rt * S * I / N !; I -> R : g * I", "I", 110, g=0.2,
        tables={"Rt": {"time": [0, 15, 30, 60], "values": [3, 2.4, 1.2, 2.2]}}),
    "gonorrhea with a core, Hethcote and Yorke": _model(
        "S -> I : 0.3 * S * (8 * I + J) / N * 8 !; U -> J : 0.3 * U * (8 * I + J) / N !;"
        "I -> S : I; J -> U : J", "I J", 10,
        {"S": "0.1 * K - cases", "I": "cases", "U": "0.9 * K"}, hosts="S I U J"),
    "two towns, Lloyd and May": _model(
        "S -> I : b * S * (I + 0.3 * J) / N !; U -> J : b * U * (J + 0.3 * I) / N !;"
        "I -> R : g * I; J -> R : g * J", "I J", 90,
        {"S": "0.5 * K - cases", "I": "cases", "U": "0.5 * K"}, b=0.8, g=0.2),
    "virus in one host, Baccam": _model(
        "T -> I : 0.5 * T * V / K !; I -> D : 2 * I; I -> I + V : 40 * I; V -> : 3 * V", "I V", 8,
        {"T": "K - cases", "I": "cases"}, total="T I D"),
    "vaccination with a delay, Liu, Takeuchi and Iwami": _model(
        f"{_SIR}; S -> V : 0.01 * S; V -> I : 0.5 * b * V * I / N !; V -> R : V / 14", "I", 90,
        b=0.6, g=0.2),
    "imports, Bartlett": _model(
        "S -> I : (b * I + 0.3) * S / N !; I -> R : g * I; -> S : m * N; deaths S I R : m", "I", 70,
        {"S": "K - cases + 1", "I": "cases - 1"}, b=0.5, g=0.2, m=1e-4),
    "awareness of deaths, Weitz": _model(
        "S -> E : b * S * I / N / (1 + (H / (0.002 * K))**2) !; E -> I : E / 2;"
        "I -> R : 0.98 * g * I; I -> H : 0.02 * g * I; H -> D : H / 14", "E I", 150, b=0.6, g=0.2),
    "fox rabies, Anderson": _model(
        "S -> 2 S : S; S -> E : 160 * S * I / K !; E -> I : 13 * E; I -> : 73 * I;"
        "deaths S E I : (0.5 + 0.5 * N / K)", "E I", 1.6, is_a_sum=True),
    "staged progression, Hyman": _model(
        "-> S : 0.02 * K; S -> I : S * (4 * I + 0.15 * J) / N !; I -> J : 4 * I; J -> A : J / 8;"
        "A -> : A / 2; deaths S I J : 0.02", "I J", 25, total="S I J", is_a_sum=True),
    "gamma periods, Wearing": _model(
        "S -> E : b * S * (I + J) / N !; E -> F : a * E; F -> I : a * F; I -> J : g * I;"
        "J -> R : g * J; R -> S : R / 3000", "E F I J", 110, b=0.7, a=0.6, g=0.5),
    "threshold policy, Xiao, Xu and Tang": _model(
        "S -> I : b * (1 - 0.7 * step(I - 0.05 * K)) * S * I / N !; I -> R : g * I", "I", 130,
        b=0.5, g=0.2),
}
# fmt: on
