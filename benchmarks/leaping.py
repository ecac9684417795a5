"""Exact leaping beside rebop, on one thread: `python benchmarks/leaping.py`.

rebop makes one run a call, so at N = 1,000 most of its time goes into building each result.
"""

import rebop_models
from scipy import stats
from timing import header, readable, row, seconds

import epifate as ef

SIR = {"infectious": ef.Exponential(mean=5)}
FLU = {"latent": ef.Gamma(mean=3, shape=2), "infectious": ef.Gamma(mean=5, shape=3)}


def compare(title, periods, size, runs, their_runs, target, per_major=True):
    model = ef.Epidemic(disease={"r0": 2} | periods, population={"size": size})

    def simulate():
        return ef.simulate(model, runs=runs, seed=1, workers=1).final_size.values

    ours, our_time = simulate(), seconds(simulate)
    built, first = (rebop_models.sir, "I") if periods is SIR else (rebop_models.flu, "E1")
    start = {"S": size - 1, first: 1}
    their_time, left = rebop_models.best_of_both_modes(built(size), start, 1e6, their_runs, "S")
    theirs = size - left
    if per_major:
        ours, theirs = ours[ours > size / 10], theirs[theirs > size / 10]
    our_time, their_time = our_time / ours.size, their_time / theirs.size
    agreement = (
        f"mean {ours.mean():,.0f} and {theirs.mean():,.0f}, "
        f"p = {stats.ks_2samp(ours, theirs).pvalue:.2f}"
    )
    ratio = f"{their_time / our_time:.0f}×"
    row(title, readable(our_time), readable(their_time), ratio, f"{target}×", agreement)


if __name__ == "__main__":
    header("Work", "epifate", "rebop", "Ratio", "Target", "Final sizes")
    compare("Markov SIR, N = 1e6, a major outbreak", SIR, 10**6, 400, 60, 10)
    compare("Markov SIR, N = 1e8, a major outbreak", SIR, 10**8, 60, 6, 100)
    compare("Markov SIR, N = 1,000, one of 10,000 runs", SIR, 1000, 10_000, 10_000, 50, False)
    compare("Flu in five stages, N = 1e6, a major outbreak", FLU, 10**6, 60, 20, 3)
