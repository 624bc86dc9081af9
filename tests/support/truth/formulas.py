"""Laws in closed form, through SciPy."""

import numpy as np
from scipy import special, stats

from .law import Law

# SciPy's noncentral chi-squared keeps about this many digits of a tail when the noncentrality is large, and none
# of a tail far below the floor.
ROUNDING, FLOOR = 1e-11, 1e-50


def from_tails(forward, strikes, tails):
    """`tails(side)` is the probability of ending above (1) or below (-1) each strike, and the level's mean there."""
    below = strikes < forward
    probability, mean = np.where(below, tails(-1), tails(1))
    values = np.array([np.where(below, -1, 1) * (mean - strikes * probability), probability])
    return Law(
        forward,
        strikes,
        values,
        ROUNDING * np.array([np.abs(mean) + np.abs(strikes) * probability, probability]) + FLOOR * forward,
    )


def lognormal_tails(forward, strikes, width, side):
    high = np.log(forward / strikes) / width + width / 2
    return special.ndtr(side * (high - width)), forward * special.ndtr(side * high)


def normal(forward, strikes, deviation):
    def tails(side):
        probability = special.ndtr(side * (forward - strikes) / deviation)
        return probability, forward * probability + side * deviation**2 * stats.norm.pdf(
            strikes, forward, deviation
        )

    return from_tails(forward, strikes, tails)


def chi_squared(side, *arguments):
    return (stats.ncx2.sf if side > 0 else stats.ncx2.cdf)(*arguments)


def merton(forward, strikes, expiry, sigma, intensity=0.0, jump_mean=0.0, jump_std=0.0):
    """A Poisson mixture of lognormal laws; Black-Scholes if nothing jumps."""
    jumps, growth = intensity * expiry, jump_mean + jump_std**2 / 2
    counts = np.arange(int(2 * jumps + 15 * jumps**0.5) + 25 if jumps else 1)
    forwards = forward * np.exp(counts * growth - jumps * np.expm1(growth))[:, None]
    widths = np.sqrt(sigma**2 * expiry + counts * jump_std**2)[:, None]
    weights = stats.poisson.pmf(counts, jumps)
    return from_tails(
        forward, strikes, lambda side: weights @ lognormal_tails(forwards, strikes, widths, side)
    )


def cev(forward, strikes, variance, beta):
    """dF = F^beta dW after a time `variance`. For beta above 1 the mean that is lost counts as above any strike."""
    x, y = (level ** (2 - 2 * beta) / (variance * (1 - beta) ** 2) for level in (forward, strikes))
    degrees = 1 / abs(1 - beta)

    def tails(side):
        first, second = chi_squared(-side, x, degrees, y), chi_squared(side, y, degrees + 2, x)
        if beta < 1:
            return first, forward * second
        return chi_squared(-side, y, degrees + 2, x), forward * chi_squared(side, x, degrees, y)

    return from_tails(forward, strikes, tails)


def between_barriers(spot, strikes, width, lower, upper):
    """(X - lower) / (upper - X) is lognormal under the measure that has upper - X as its numeraire."""
    inside = (strikes > lower) & (strikes < upper)
    ratios = np.where(inside, (strikes - lower) / (upper - strikes), np.where(strikes < spot, 0.0, np.inf))

    def tails(side):
        parts = lognormal_tails((spot - lower) / (upper - spot), ratios, width, side)
        return np.array([[1, 1], [lower, upper]]) @ parts * (upper - spot) / (upper - lower)

    return from_tails(spot, strikes, tails)


def square_root(spot, strikes, expiry, kappa, theta, sigma):
    unit = sigma**2 * expiry * special.exprel(-kappa * expiry) / 4
    degrees, shift = 4 * kappa * theta / sigma**2, spot * np.exp(-kappa * expiry) / unit

    def tails(side):
        probability, more, most = (
            chi_squared(side, strikes / unit, degrees + extra, shift) for extra in (0, 2, 4)
        )
        return probability, unit * (degrees * more + shift * most)

    return from_tails(unit * (degrees + shift), strikes, tails)


def uncorrelated_sabr(spot, strikes, expiry, alpha, beta, nu):
    """Antonov and Spector's double integral. The digital is its difference in the strike."""
    time, order = nu**2 * expiry, 1 / (2 - 2 * beta)
    reach = time + 9 * time**0.5

    def rule(count):
        """Gauss-Legendre on (0, 1), crowded at both ends, where the integrands have square roots."""
        nodes, weights = special.roots_legendre(count)
        angles = np.pi / 4 * (nodes + 1)
        return np.sin(angles) ** 2, np.pi / 4 * weights * np.sin(2 * angles)

    def kernel(s):
        nodes, weights = rule(40)
        u = s[..., None] + reach * nodes
        gap = np.sqrt(2 * np.sinh(u - reach * nodes / 2) * np.sinh(reach * nodes / 2))
        scale = 2 * reach * np.exp(-time / 8) / (time * np.sqrt(np.pi * time))
        return scale * ((u * np.exp(-u * u / (2 * time)) * gap) @ weights) / np.sinh(s)

    def time_value(levels, count):
        nodes, weights = rule(count)
        q, start = (x ** (1 - beta) * nu / (alpha * (1 - beta)) for x in (levels[:, None], spot))
        near, far = np.arcsinh(np.abs(q - start)), np.arcsinh(q + start)

        def gaps(s):
            return (np.sqrt(np.abs(np.sinh(s - end) * np.sinh(s + end))) for end in (near, far))

        span = np.minimum(far - near, reach)
        inner, outer = near + span * nodes, far + reach * nodes
        waves = span * np.sin(2 * order * np.arctan2(*gaps(inner))) * kernel(inner)
        from_near, from_far = gaps(outer)
        decay = (4 * q * start / (from_near + from_far) ** 2) ** order
        absorbed = reach * np.sin(order * np.pi) * decay * kernel(outer)
        return 2 / np.pi * np.sqrt(levels * spot) * ((waves + absorbed) @ weights)

    def values(count, share):
        step = share * np.minimum(
            strikes * min(alpha * spot ** (beta - 1) * expiry**0.5, 1), abs(strikes - spot)
        )
        down, middle, up = (time_value(strikes + n * step, count) for n in (-1, 0, 1))
        return np.array([middle, np.abs(up - down) / (2 * step)])

    fine = values(96, 2e-4)
    return Law(spot, strikes, fine, np.abs(fine - values(64, 4e-4)) + ROUNDING * fine)
