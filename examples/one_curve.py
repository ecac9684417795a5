"""Draw how major outbreaks differ only by a delay: python examples/one_curve.py one-curve.png"""

import sys

import numpy as np
from matplotlib.figure import Figure

import epifate as ef

flu = ef.Epidemic(
    disease=ef.Disease(
        r0=2, latent=ef.Gamma(mean=3, shape=2), infectious=ef.Gamma(mean=5, shape=3)
    ),
    population=ef.Population(size=1_000_000),
)
runs = ef.simulate(flu, runs=40, seed=1, times=np.arange(200))

figure = Figure(figsize=(10, 4), layout="constrained")
left, right = figure.subplots(1, 2)
ef.plot.shifted_runs(flu, runs, shifted=False, ax=left)
ef.plot.shifted_runs(flu, runs, ax=right)
figure.savefig(sys.argv[1])
