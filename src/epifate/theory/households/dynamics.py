"""The dynamics of a major outbreak among households, under control that never changes."""

import math
from functools import cached_property, partial

from epifate.arrays import Floats
from epifate.errors import NoAnswer
from epifate.theory.dynamics import ending
from epifate.theory.dynamics.backward import accurate_curve
from epifate.theory.dynamics.forward import Transform, mean_factors
from epifate.theory.dynamics.inversion import shift_law
from epifate.theory.dynamics.renewal import MarchedDynamics
from epifate.theory.households.branching import HouseholdBranching
from epifate.theory.households.curve import HouseholdCurve, backward_sample, infector_of
from epifate.theory.households.delay import HouseholdTransform, Offspring
from epifate.theory.households.ending import POINTS, LastOutbreaks
from epifate.theory.households.final_state import FinalState
from epifate.theory.households.homes import FIRST, LATER

# Imports only move the curve in time while they are under this share of its cases.
_MOST_IMPORTED = 0.003
# The most that the cases could grow, as a power of e, before the last import.
_LONGEST_IMPORTS = 150
_IMPORTS = (
    "Among households, outbreaks follow one curve only where imports do no more than start them. "
    "Here they change its course, which `simulate` follows."
)


class HouseholdDynamics(MarchedDynamics):
    structure: HouseholdBranching

    def __init__(self, structure: HouseholdBranching) -> None:
        delay = infector_of(structure.homes).channels[0].delay
        super().__init__(structure, delay.expectation if delay and not delay.variance else None)
        is_long = self.rate * structure.import_span[1] > _LONGEST_IMPORTS
        if structure.imported and (is_long or self.generation):
            raise NoAnswer(_IMPORTS)

    @cached_property
    def _state(self) -> FinalState:
        """The end of the curve, which leaves out the imports."""
        state = self.structure.final_state
        if self.structure.imported:
            state = FinalState(state.chain)
            if self.structure.imported > _MOST_IMPORTED * state.attack_rate:
                raise NoAnswer(_IMPORTS)
        return state

    @cached_property
    def wave(self) -> HouseholdCurve:
        sample = backward_sample(self.structure, self._state)
        return accurate_curve(partial(HouseholdCurve, self.structure, sample))

    @cached_property
    def _type_means(self) -> Floats:
        """`W` counts the cases of the households, and not the households themselves."""
        cases = self.structure.outbreak.discounted_cases(self.rate)
        return mean_factors(self.structure, self.generation) * cases / (1 + cases)

    @cached_property
    def _offspring(self) -> list[Offspring]:
        outbreak, later = self.structure.outbreak, Offspring(self.structure, LATER)
        is_same = outbreak.sample(FIRST) is outbreak.sample(LATER)
        return [later, later if is_same else Offspring(self.structure, FIRST)]

    def _unsolved_transform(self, step: float) -> Transform:
        return HouseholdTransform(self.structure, self._offspring, self._type_means, step)

    def lingering(self) -> tuple[Floats, Floats]:
        if self.structure.imported:
            soonest = math.log(self.people * self.wave.attack) + float(shift_law(self).ppf(0.02))
            if self.rate * self.structure.import_span[1] > soonest:
                raise NoAnswer(
                    "Imports go on past the wave, and put off its end. `simulate` runs it."
                )
        return self._lingering

    @cached_property
    def _lingering(self) -> tuple[Floats, Floats]:
        lines = LastOutbreaks(self.wave, self._state).lines
        return ending.lingering(self.wave, lines, self.people, self.generation, POINTS)

    @cached_property
    def share_at_home(self) -> float:
        if self.structure.cases_of_a_member < 1 + 1e-12:
            return 0.0
        if self.generation:
            raise NoAnswer(
                "With a constant generation time, a housemate and the community often infect "
                "someone at the same instant, so theory cannot say which of them did."
            )
        return self.wave.share_at_home()
