"""Households in which nobody infects a housemate, which are uniform mixing by another name."""

from typing import cast

from epifate.laws.spec import remembered
from epifate.models.control import Intervention
from epifate.models.epidemic import Epidemic
from epifate.models.structures.households import Households


@remembered
def as_uniform(model: Epidemic) -> Epidemic | None:
    """The model of uniform mixing with the same law of every count, if there is one."""
    households = cast(Households, model.households)
    is_apart = households.largest == 1 or (
        not households.rate and model.dose_allocation == "random"
    )
    if model.is_quarantined or not is_apart:
        return None
    disease = model.disease.replace(
        r0=households.community, community=None, household_transmission=None
    )
    return model.replace(
        disease=disease,
        population={"size": model.people, "immune": model.vaccine.immune.item()},
        vaccination=model.vaccination and model.vaccination.replace(allocation="random"),
        interventions=[_without_setting(each) for each in model.interventions],
        quarantine=None,
    )


def _without_setting(intervention: Intervention) -> Intervention:
    """One that acts only at home stays, with no effect, so that triggers keep their numbers."""
    factor = 1.0 if intervention.setting == "household" else intervention.transmission
    return intervention.replace(setting=None, transmission=factor)
