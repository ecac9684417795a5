"""The engines for a model with strata."""

from epifate.laws.spec import remembered
from epifate.models.strata.model import Stratified
from epifate.simulation.engines.compartmental import CompartmentalEngine
from epifate.simulation.engines.engine import Engine
from epifate.simulation.engines.strata.engine import StrataEngine


def strata_engines(model: Stratified) -> list[Engine]:
    return [StrataEngine(model)]


@remembered
def written_out_engines(model: Stratified) -> list[Engine]:
    """Its runs can be paused, and know no places. A model too large for it raises `NoAnswer`."""
    return [CompartmentalEngine(model)]
