"""Which theory a model with strata has: that of the model written out, or a sparse one."""

from typing import cast

from epifate.arrays import Floats, Numbers
from epifate.errors import NoAnswer
from epifate.laws.spec import remembered
from epifate.models.model import Model
from epifate.models.strata.model import Stratified
from epifate.theory.branching.base import Branching, Strata
from epifate.theory.compartmental.branching import CompartmentalBranching
from epifate.theory.compartmental.dynamics import CompartmentalDynamics
from epifate.theory.compartmental.fan import MOST_COMPARTMENTS
from epifate.theory.compartmental.trajectory import trajectory_of
from epifate.theory.dynamics.calendar import Trajectory
from epifate.theory.dynamics.interface import Dynamics
from epifate.theory.strata.branching import TOO_LARGE, SparseBranching
from epifate.theory.strata.one_wave import OneWave
from epifate.theory.strata.sampled import SampledTrajectory
from epifate.theory.strata.together import places_apart

_MOST_PGF_WORK = 3e7


class _WrittenOut(CompartmentalBranching):
    """The model written out, which answers for its start whether or not it has one wave."""

    model: Stratified

    def log_pgf(self, u: Numbers) -> Numbers:
        if u.size * len(self.types) ** 2 > _MOST_PGF_WORK:
            raise NoAnswer(
                f"Among {len(self.types)} infected compartments, the law of so many outcomes would "
                "take too long. Ask for fewer, or use `simulate`."
            )
        return super().log_pgf(u)

    def attack(self) -> tuple[Strata, Floats]:
        require_one_wave(self.model)
        return super().attack()


def branching(model: Stratified) -> Branching:
    return _WrittenOut(model) if model.has_short_rates else SparseBranching(model)


def has_own_theory(model: Model) -> bool:
    """Whether it has strata that theory does not simply take as the same model written out."""
    if not model.stratum_labels:
        return False
    return isinstance(calendar(cast(Stratified, model)), SampledTrajectory)


def require_one_wave(model: Stratified) -> None:
    if (places := places_apart(model)) is not None:
        raise NoAnswer(
            f"Infection does not take off in every {places.stratum} together, so there is no one "
            "wave. `arrival` and `trajectory` follow it from place to place."
        )
    if not model.has_short_rates:
        raise NoAnswer(TOO_LARGE)


def dynamics(structure: _WrittenOut) -> Dynamics:
    require_one_wave(structure.model)
    return CompartmentalDynamics(structure)


def size_limit(structure: _WrittenOut) -> tuple[Floats, Floats]:
    require_one_wave(structure.model)
    return structure.size_limit()


@remembered
def calendar(model: Stratified) -> Trajectory:
    if (places := places_apart(model)) is not None:
        # It loads the compiler, which the questions about the start need not wait for.
        from epifate.theory.strata.apart import PlaceByPlace

        return PlaceByPlace(places)
    if model.is_small and (
        model.start.size <= MOST_COMPARTMENTS or trajectory_of(model).is_one_curve
    ):
        return trajectory_of(model)
    return OneWave(model)
