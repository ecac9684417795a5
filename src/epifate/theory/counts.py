"""The public questions about the counts of a compartmental model, which honour its doubt."""

from epifate.theory.compartmental import critical, equilibria, noise, persistence
from epifate.theory.doubt import mixed_moments, over_doubt

critical_size = over_doubt(slow=True)(critical.critical_size)
disease_free_state = over_doubt()(equilibria.disease_free_state)
endemic = over_doubt(mix=mixed_moments)(equilibria.endemic)
linear_noise = over_doubt(mix=mixed_moments)(noise.linear_noise)
quasi_stationary = over_doubt(slow=True)(persistence.quasi_stationary)
