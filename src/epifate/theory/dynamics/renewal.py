"""The dynamics of a model of individual cases: groups and networks, with any periods."""

import math
from abc import abstractmethod
from functools import cached_property, partial

import numpy as np

from epifate.arrays import Floats, Numbers
from epifate.errors import NoAnswer
from epifate.models.structures.mixing import spectral_radius
from epifate.theory.branching.backward import TwoWayBranching
from epifate.theory.branching.base import Branching
from epifate.theory.branching.solutions import growth, reached, survival
from epifate.theory.dynamics import backward, ending, forward
from epifate.theory.dynamics.interface import Dynamics, Path


class MarchedDynamics(Dynamics):
    """Dynamics from a `Wave` and a `Transform`, each solved on ever finer grids."""

    def __init__(self, structure: Branching, generation: float | None) -> None:
        self.structure, self.rate, self.generation = structure, growth(structure), generation
        self.people, self.introductions = structure.people, structure.introductions
        self.caveat = None if generation else self._waves()

    @property
    @abstractmethod
    def wave(self) -> backward.Wave: ...

    @abstractmethod
    def _unsolved_transform(self, step: float) -> forward.Transform: ...

    def _waves(self) -> str | None:
        """Nearly equal generation times blur into steady growth only after many generations."""
        inside = np.ix_(*[reached(self.structure)] * 2)
        low, high = (
            math.log(spectral_radius(self.structure.mean_matrix(self.rate * factor)[inside]))
            for factor in (0.9, 1.1)
        )
        mean, variance = (low - high) / 0.2, (low + high) / 0.01
        # Each generation damps the slowest wave by exp(-2π² cv²).
        if mean < 1e-3 or 2 * math.pi**2 * variance / mean**2 * math.log(self.people) / mean > 2.5:
            return None
        return "generation times are so nearly equal that cases still come in waves"

    @cached_property
    def _usual_path(self) -> Path:
        return backward.path_of(self.wave, -math.inf)

    def path(self, upto: float) -> Path:
        usual = self._usual_path
        return usual if usual.settled or upto <= usual.u[-1] else backward.path_of(self.wave, upto)

    @cached_property
    def _type_means(self) -> Floats:
        return forward.mean_factors(self.structure, self.generation)

    @cached_property
    def _transform(self) -> tuple[Floats, Numbers, Floats]:
        transform = forward.accurate_transform(self._unsolved_transform)
        limit = -np.expm1(self.structure.first_log_pgf(survival(self.structure)))
        first = transform.of_introductions()[transform.linear :]
        y = transform.y[transform.linear] + transform.step * np.arange(len(first))
        return y, first, limit

    def mean_factors(self) -> Floats:
        if self.fixed_factor:
            return np.array([self.fixed_factor])
        y, first, _ = self._transform
        return np.asarray(first[0].imag / math.exp(y[0]))

    def factor_transform(self) -> tuple[Floats, Numbers, Floats]:
        return self._transform


class RenewalDynamics(MarchedDynamics):
    structure: TwoWayBranching

    def __init__(self, structure: TwoWayBranching) -> None:
        super().__init__(structure, constant_generation(structure))
        number = structure.means[0, 0]
        if self.generation and number % 1 == 0 and structure.means.size == 1:
            certain = structure.offspring_pmf(int(number))[0, -1] == 1
            self.fixed_factor = number / (number - 1) if certain else None

    @cached_property
    def wave(self) -> backward.Curve:
        return backward.accurate_curve(partial(backward.Curve, self.structure))

    def _unsolved_transform(self, step: float) -> forward.Transform:
        return forward.CaseTransform(self.structure, self._type_means, step)

    def lingering(self) -> tuple[Floats, Floats]:
        lines = partial(ending.lines_of, self.wave)
        return ending.lingering(self.wave, lines, self.people, self.generation)


def constant_generation(structure: TwoWayBranching) -> float | None:
    """The time from one generation to the next, if it is the same for every infection."""
    inside = reached(structure)
    delays = [
        channel.delay
        for infector in structure.infectors()
        for channel in infector.channels
        if (channel.means * channel.targets * inside)[inside[infector.rows]].any()
    ]
    times = {delay.expectation if delay and not delay.variance else None for delay in delays}
    if None not in times and len(times) > 1:
        raise NoAnswer(
            "The generation times are constant but unequal, so the outbreak has neither whole "
            "generations nor a smooth curve. `simulate` runs it."
        )
    return times.pop() if len(times) == 1 else None
