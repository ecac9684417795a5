"""The models that tests meet again and again."""

import epifate as ef

FLU = {"latent": ef.Gamma(mean=3, shape=2), "infectious": ef.Gamma(mean=5, shape=3)}
AGE_GROUPS = {"groups": {"children": 250_000, "adults": 750_000}, "contacts": [[8, 3], [1, 5]]}


def epidemic(size=1_000_000, *, population=None, **keys):
    """An `Epidemic` from the keys of the model and of its disease, all at one level."""
    disease = {key: keys.pop(key) for key in list(keys) if key in ef.Disease.model_fields}
    return ef.Epidemic(disease=disease, population=population or {"size": size}, **keys)


def flu(size=1_000_000, **keys):
    return epidemic(size, **({"r0": 2} | FLU | keys))


def markov_sir(size=1_000_000, period=5, **keys):
    return epidemic(size, **({"r0": 2, "infectious": ef.Exponential(mean=period)} | keys))
