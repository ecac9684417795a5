"""The chance of a major outbreak at one set of values, by the route that suits the model."""

from epifate.laws.spec import remembered
from epifate.models.model import Model
from epifate.theory.branching.solutions import takeoff
from epifate.theory.structures import branching, own_calendar


@remembered
def chance_of_major(model: Model) -> float:
    if (calendar := own_calendar(model)) is not None:
        return calendar.takeoff()
    return takeoff(branching(model))
