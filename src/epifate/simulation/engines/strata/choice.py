"""The engines for a model with strata."""

from epifate.models.strata.model import Stratified
from epifate.simulation.engines.compartmental import CompartmentalEngine
from epifate.simulation.engines.engine import Engine


def strata_engines(model: Stratified) -> list[Engine]:
    return [CompartmentalEngine(model)]
