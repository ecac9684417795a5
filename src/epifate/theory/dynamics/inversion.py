"""From the transform of `W` to the law of `S = -log W`, given `W > 0`.

With `g(y) = E exp(-i exp(y) W)`, the Fourier transform of `g` at `ω ≥ 0` is that of `P(S > y)`
times `Γ(1 + iω) exp(πω/2)`. That factor grows like `√ω`, so dividing by it loses nothing, however
narrow or wide the law. An exponential `W` of the same mean is taken off first, so both ends vanish.
"""

import math

import numpy as np
from scipy import fft, special
from scipy.interpolate import make_interp_spline

from epifate.arrays import Floats, Numbers
from epifate.errors import NoAnswer
from epifate.theory.branching.series import log1p
from epifate.theory.distributions import Tabulated
from epifate.theory.dynamics.interface import TOO_NARROW, Delay

MOST_POINTS = 2**23
# The tails that the table leaves out, and the most that may be left at the transform's end.
LEAST_TAIL, MOST_TAIL = 1e-7, 1e-3


def shift_law(dynamics: Delay) -> Tabulated:
    """The law of `-log W`, given `W > 0`, for all the introductions together."""
    if dynamics.fixed_factor:
        scores = np.linspace(-5, 5, 11)
        shift = -math.log(dynamics.fixed_factor * dynamics.introductions.count)
        return Tabulated(shift + 1e-10 * scores, special.ndtr(scores))
    y, each, limits = dynamics.factor_transform()
    introductions = dynamics.introductions
    means, expected = dynamics.mean_factors(), introductions.expected
    # Over its linear start the transform varies little, and interpolates to many digits.
    centre = math.log(expected @ limits / (expected @ means))
    spline = make_interp_spline(y, each * (1 + np.exp(centre - y))[:, None], k=5)
    with np.errstate(divide="ignore"):
        alive = -math.expm1(introductions.log_product(np.log1p(-limits)))
    middle = -math.log(expected @ means / alive)

    def transform(points: Floats) -> Numbers:
        one = spline(np.clip(points, y[0], y[-1])) * special.expit(points - centre)[:, None]
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.asarray(
                1 + np.expm1(introductions.log_product(log1p(-one) - 1e-300j)) / alive
            )

    left = np.maximum.accumulate(np.abs(transform(y))[::-1])[::-1]
    if left[-1] > MOST_TAIL:
        raise NoAnswer(
            "The delay before this outbreak takes off has too long a tail for theory to follow. "
            "`simulate` runs the model."
        )
    end = y[min(int((left > 1e-9).sum()) + 1, y.size - 1)]
    step = (y[1] - y[0]) / 2
    while (span := max(end, middle) - middle + 44) / step < MOST_POINTS:
        points = middle - 22 + step * np.arange(fft.next_fast_len(int(span / step)))
        # Past the known part, the transform fades smoothly to its limit.
        known = transform(points) * special.ndtr(end + 6 - points)
        gap = known - 1 / (1 + 1j * np.exp(np.minimum(points - middle, 600)))
        spectrum = fft.ifft(gap)[: points.size // 2 + 1] * points.size
        omega = 2 * np.pi * fft.rfftfreq(points.size, step)
        spectrum /= np.exp(special.loggamma(1 + 1j * omega) + np.pi / 2 * omega)
        if np.abs(spectrum[omega.size // 2 :]).sum() < 1e-6 * points.size:
            above = fft.irfft(spectrum.conj(), points.size)
            below = np.exp(-np.exp(middle - points)) - above
            return _table(points, below, max(LEAST_TAIL, 3 * left[-1]))
        step /= 3
    raise NoAnswer(f"{TOO_NARROW} `simulate` runs the model.")


def _table(points: Floats, below: Floats, tail: float) -> Tabulated:
    middle = int(np.argmax(below > 0.5))
    # The transform's own error shows as a wobble about 0 where the cdf has no mass.
    noise = max(LEAST_TAIL, 3 * np.abs(below[points < points[0] + 12]).max())
    first = np.flatnonzero(below[:middle] < noise).max(initial=0)
    last = middle + np.flatnonzero(below[middle:] > 1 - max(tail, noise)).min(
        initial=below.size - 1 - middle
    )
    return Tabulated(points[first : last + 1], below[first : last + 1])
