"""The kinds of model, under the names that a scenario gives them."""

from epifate.models.compartmental.model import Compartmental
from epifate.models.epidemic import Epidemic
from epifate.models.model import Model
from epifate.models.reed_frost import ReedFrost

KINDS: dict[str, type[Model]] = {
    model.kind: model for model in (Epidemic, ReedFrost, Compartmental)
}
