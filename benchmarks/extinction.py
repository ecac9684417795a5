"""The time to extinction by splitting, against exact values and long plain runs.

python benchmarks/extinction.py --seeds 3
"""

import argparse
import time
from importlib import resources

import epifate as ef
from epifate.questions.extinction import SECONDS, by_splitting


def example(name, **values):
    return ef.load(resources.files("epifate") / "examples" / f"{name}.toml").with_parameters(values)


MODELS = {
    "SIS, 100 people": (example("sis"), 2371.44),
    "SIS, 500 people": (example("sis", N=500, beta=2, gamma=1), 1.97519e41),
    "measles, 1 million": (example("measles", N=1e6), 8.0),
    "measles, 5 million": (example("measles", N=5e6), 1170),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=3)
    for name, (model, known) in MODELS.items():
        for seed in range(1, parser.parse_args().seeds + 1):
            start = time.perf_counter()
            found = by_splitting(model, seed, None, SECONDS)
            print(
                f"{name}: {found.value:.4g} ({found.low:.3g} to {found.high:.3g}), "
                f"{found.value / known:.2f} of {known:.4g}, in {time.perf_counter() - start:.0f} s",
                flush=True,
            )


if __name__ == "__main__":
    main()
