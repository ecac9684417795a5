"""The central limit theorem for the final size on a configuration graph.

Give each half-edge an exponential clock. Whenever one rings, pair it with some half-edge that is
waiting to transmit. The free half-edges then die in twos, people change independently of one
another, and the outbreak ends when no free half-edge is waiting. At that time a clock is still
silent with the chance `y`. Linearising the stopping rule makes the final size a sum over people,
plus the noise `Q` of the pair deaths:

    δZ = Σ (infected - c × idle half-edges + c y² × degree) + c Q.
"""

import numpy as np

from epifate.arrays import Floats
from epifate.errors import NoAnswer
from epifate.theory.branching.backward import final_exposure
from epifate.theory.branching.network import NetworkBranching
from epifate.theory.branching.solutions import require_major


def network_limit(structure: NetworkBranching) -> tuple[Floats, Floats]:
    """The mean and the variance of the final size, given a major outbreak."""
    require_major(structure)
    if len(structure.types) > 1:
        raise NoAnswer(
            "On a network, theory has the spread of the final size only where every edge is "
            "alike: no leaky vaccine, and no rates or periods by degree. `attack_rate` gives its "
            "centre, and `sample_final_size` draws from its law."
        )
    network, open_share = structure.network, structure.open_share
    shares, d = network.shares, network.degrees.astype(float)
    y = 1 - final_exposure(structure).item()
    chances, infects = structure.passing[0]
    # The first two moments of the chance that a half-edge of a case never transmits.
    quiet = 1 - infects[:, 0] / open_share
    idle, idle_pair = (1 - structure.free + structure.free * chances @ quiet**k for k in (1, 2))
    passing, mean, spared = open_share * (1 - idle), network.mean_degree, y**d
    slope, bend = (
        shares @ (d * y ** np.maximum(d - 1, 0)),
        shares @ (d * d * y ** np.maximum(d - 1, 0)),
    )
    scale = 2 * mean * y - (1 - passing) * mean - passing * bend
    c = open_share * slope / scale if slope else 0.0

    # By degree, the mean and the mean square of `infected - c × idle`, for the open and the closed.
    later = idle * d * (y - spared)
    squares = d * d * spared + later + idle_pair * d * (d - 1) * (y * y - spared)
    opened = 1 - spared - c * (d * spared + later), 1 - spared - 2 * c * later + c * c * squares
    closed = -c * d * y, c * c * (d * y + d * (d - 1) * y * y)
    first, second = (
        open_share * a + (1 - open_share) * b for a, b in zip(opened, closed, strict=True)
    )
    variance = shares @ (second - first**2)
    if network.graph is None:
        by_degree = first + c * y * y * d
        variance += shares @ (by_degree - shares @ by_degree) ** 2
    # The numbers immune and vaccinated are fixed, and add no noise.
    kinds = (1 - structure.immune) * np.array([1 - structure.coverage, structure.coverage])
    between = kinds @ np.array([1, 1 - structure.efficacy]) ** 2 - open_share**2
    variance -= between * (shares @ (opened[0] - closed[0])) ** 2

    jumps = y * (open_share * slope + c * ((1 - passing) * mean + passing * bend))
    variance += 2 * c * (1 - y * y) * (c * mean * y * y - jumps)
    cases = open_share * (shares @ (1 - spared))
    return np.array([structure.people * cases]), np.array([[structure.people * variance]])
