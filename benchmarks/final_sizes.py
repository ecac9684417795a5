"""The cost of one draw of `sample_final_size`, as the population grows."""

from timing import header, readable, row, seconds

import epifate as ef

RUNS = 200_000
DISEASES = {
    "Flu": {"r0": 2, "latent": ef.Gamma(mean=3, shape=2), "infectious": ef.Gamma(mean=5, shape=3)},
    "Dispersion 0.1": {"r0": 2.5, "generation_time": 5, "dispersion": 0.1},
    "A given offspring law": {"offspring": [0.2, 0.1, 0.3, 0.3, 0.1], "generation_time": 5},
}


def draw(disease, size):
    model = ef.Epidemic(disease=disease, population={"size": size})
    sizes = ef.sample_final_size(model, RUNS, 1)
    attack = sizes[sizes >= ef.major_threshold(model)].mean() / size
    cost = seconds(lambda: ef.sample_final_size(model, RUNS, 1, workers=1)) / RUNS
    return cost, attack, model


if __name__ == "__main__":
    header("One draw", "N = 1,000", "N = 8e9", "Ratio", "Target", "Attack rate at 8e9, theory")
    for name, disease in DISEASES.items():
        small, (large, attack, model) = draw(disease, 1000)[0], draw(disease, 8 * 10**9)
        attacks = f"{attack:.5f}, {ef.attack_rate(model):.5f}"
        target = "at most 10" if name == "Flu" else "none"
        row(name, readable(small), readable(large), f"{large / small:.1f}", target, attacks)
