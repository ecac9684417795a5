"""The largest gap between a shifted major outbreak and the curve, as the population grows."""

import math

import numpy as np
from timing import header, row

import epifate as ef

DISEASE = ef.Disease(r0=2, latent=ef.Gamma(mean=3, shape=2), infectious=ef.Gamma(mean=5, shape=3))
U = np.linspace(-8, 10, 721)


def largest_gaps(size):
    """Each run is shifted by its own `W`, read off when it has `size^(2/3)` cases."""
    model = ef.Epidemic(disease=DISEASE, population={"size": size})
    curve, share, times = (
        ef.curve(model, U).infected.values,
        size ** (-1 / 3),
        np.arange(0, 350, 0.25),
    )
    runs = ef.simulate(model, 60, seed=1, times=times, fractions=[share])
    runs = runs.isel(run=runs.major.values)
    start = np.interp(math.log(share), np.log(curve), U)
    for infected, seen in zip(
        runs.infected.values / size, runs.time_to_reach.values[:, 0], strict=True
    ):
        u = start + ef.growth_rate(model) * (times - seen)
        yield np.abs(infected - np.interp(u, U, curve, left=0)).max()


header("People", "Largest gap in the share infected, median of the major runs")
for exponent in range(4, 9):
    row(f"1e{exponent}", f"{np.median(list(largest_gaps(10**exponent))):.2g}")
