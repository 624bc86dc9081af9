"""Laws from transforms, by Filon's rule on Legendre panels, which does not mind how slowly a transform decays."""

import numpy as np
from scipy import special

from support.transforms import riccati

from .law import Law

ORDERS = np.arange(16)
NODES, WEIGHTS = special.roots_legendre(len(ORDERS))
TO_LEGENDRE = special.eval_legendre(ORDERS, NODES[:, None]) * WEIGHTS[:, None] * (ORDERS + 0.5)
MOST_PANELS = 600


def integrals(exponent, factors, places, edges, accuracy):
    """Re of the integral of exp(exponent(u) - i u x) factors(u) / pi, for each factor and place x, and its error.

    A panel is halved until its last Legendre coefficients are negligible, after the mean phase is taken out.
    """
    lows, highs, total, error_bound = edges[:-1], edges[1:], 0.0, 0.0
    for rounds_left in range(8, -1, -1):
        middles, halves = (highs + lows)[:, None] / 2, (highs - lows)[:, None] / 2
        u = middles + halves * NODES
        logs = exponent(u.ravel()).reshape(u.shape)
        turn = (logs[:, -1:] - logs[:, :1]).imag / (2 * NODES[-1])
        coefficients = (np.exp(logs - 1j * turn * NODES) * factors(u) * halves / np.pi) @ TO_LEGENDRE
        frequencies = turn - halves * places
        damping = np.minimum(1, len(ORDERS) / np.abs(frequencies))
        errors = np.abs(coefficients[..., -2:]).sum(-1)[..., None] * damping
        done = (errors.max((0, 2)) < accuracy) | (rounds_left == 0) | (len(lows) > MOST_PANELS)
        used = done & (np.abs(coefficients).max((0, 2)) > 1e-20)
        angles = frequencies[used, :, None]
        moments = 2 * (1j * np.sign(angles)) ** ORDERS * special.spherical_jn(ORDERS, np.abs(angles))
        phases = np.exp(-1j * middles[used] * places)
        total += np.einsum("fpn,pkn,pk->fk", coefficients[:, used], moments, phases).real
        error_bound += errors[:, done].sum(1) + 3e-15 * np.abs(coefficients[:, done, :1]).sum(1)
        lows, highs = (
            np.concatenate(pair)
            for pair in ((lows[~done], middles[~done, 0]), (middles[~done, 0], highs[~done]))
        )
        if done.all():
            break
    return total, error_bound


def panel_edges(first, last):
    return np.append(0, np.geomspace(first, last, int(np.log2(last / first)) + 2))


def of_price(cumulant, forward, strikes, reach=1e13, accuracy=1e-13):
    """From log E[(S / F)^p] on Re p = 1/2, out to Im p = `reach` (Lewis's formula and its derivative)."""
    logs = np.log(strikes / forward)
    (capped, above), error_bounds = integrals(
        lambda u: cumulant(0.5 + 1j * u),
        lambda u: np.array([1 / (u * u + 0.25), 1 / (0.5 + 1j * u)]),
        logs,
        panel_edges(0.25, reach),
        accuracy,
    )
    units = np.array([forward * np.exp(logs / 2), np.exp(-logs / 2)])
    above = above * units[1]
    values = [np.minimum(forward, strikes) - capped * units[0], np.where(logs < 0, 1 - above, above)]
    return Law(forward, strikes, np.array(values), error_bounds * units)


def of_positive_level(cumulant, forward, strikes):
    """From log E[exp(p V)] on a line left of zero, where the inverse is the put and the probability of ending below."""
    shift = 1 / strikes.max()
    (put, below), error_bounds = integrals(
        lambda u: cumulant(1j * u - shift),
        lambda u: np.array([(shift - 1j * u) ** -2, 1 / (shift - 1j * u)]),
        strikes,
        panel_edges(shift / 2, 1e11 / strikes.min()),
        1e-12,
    )
    put, below = np.exp(shift * strikes) * [put, below]
    values = np.where(strikes < forward, [put, below], [put + forward - strikes, 1 - below])
    return Law(forward, strikes, values, np.e * error_bounds + [[1e-10 * strikes.max()], [1e-10]])


def compensated(moment, p):
    return moment(p) - 1 - p * (moment(1.0) - 1)


def normal_jumps(p, intensity, jump_mean, jump_std):
    return intensity * compensated(lambda p: np.exp(p * jump_mean + (p * jump_std) ** 2 / 2), p)


def kou(p, expiry, sigma, intensity, p_up, eta_up, eta_down):
    jumps = compensated(lambda p: p_up * eta_up / (eta_up - p) + (1 - p_up) * eta_down / (eta_down + p), p)
    return expiry * (sigma**2 * p * (p - 1) / 2 + intensity * jumps)


def variance_gamma(p, expiry, sigma, nu, theta):
    def clock(p):
        return -expiry / nu * np.log(1 - nu * p * (theta + sigma**2 * p / 2))

    return clock(p) - p * clock(1.0)


def cgmy(p, expiry, c, g, m, y):
    """The textbook form, and its two limits."""

    def tail(rate, x):
        logarithm = special.log1p(x / rate)
        if y in (0, 1):
            return (rate + x) * logarithm if y == 1 else -logarithm
        return special.gamma(-y) * rate**y * special.expm1(y * logarithm)

    return expiry * c * (tail(m, -p) + tail(g, p) - p * (tail(m, -1.0) + tail(g, 1.0)))


def nig(p, expiry, alpha, beta, delta):
    def clock(p):
        return expiry * delta * (np.sqrt(alpha**2 - beta**2) - np.sqrt(alpha**2 - (beta + p) ** 2))

    return clock(p) - p * clock(1.0)


def rough_heston(p, expiry, v0, kappa, theta, xi, rho, hurst, steps):
    """The product trapezoid rule on a graded mesh, which is implicit in one quadratic a step, and extrapolated."""
    a, b, c, order = p * (p - 1) / 2, rho * xi * p - kappa, xi**2 / 2, hurst + 0.5

    def weights(times, power):
        """Of the integral of this order up to the last time, for a function that is straight between the times."""
        back, lengths = times[-1] - times, np.diff(times)
        with np.errstate(divide="ignore"):
            means = (
                -(back[:-1] ** (power + 1)) * np.expm1((power + 1) * np.log1p(-lengths / back[:-1])) / lengths
            )
        first = (power + 1) * back[0] ** power
        return -np.diff(np.concatenate([[first], means, [0]])) / special.gamma(power + 2)

    def solve(count):
        times = expiry * np.linspace(0, 1, count + 1) ** 4
        levels, rates = np.zeros((2, count + 1, len(p)), complex)
        rates[0] = a
        for n in range(1, count + 1):
            *earlier, own = weights(times[: n + 1], order)
            past, linear = earlier @ rates[:n], 1 - own * b
            constant = past + own * a
            levels[n] = 2 * constant / (linear + np.sqrt(linear**2 - 4 * own * c * constant))
            rates[n] = (levels[n] - past) / own
        return (v0 * weights(times, 1 - order) + kappa * theta * weights(times, 1)) @ levels

    return (4 * solve(2 * steps) - solve(steps)) / 3


def heston(p, expiry, v0, kappa, theta, xi, rho, **jumps):
    """Bates, given the parameters of the jumps. The discriminant is arranged not to cancel at rho = 1 or -1."""
    b = kappa - rho * xi * p
    d = np.sqrt(kappa**2 + p * xi * (xi - 2 * kappa * rho) - (1 - rho**2) * (xi * p) ** 2)
    root, spent = p * (p - 1) / (b + d), -special.expm1(-d * expiry) / d
    excess = xi**2 * root * spent / 2
    level = kappa * theta * (root * expiry - 2 * special.log1p(excess) / xi**2)
    return (
        level
        + v0 * p * (p - 1) * spent / (2 + 2 * excess)
        + (expiry * normal_jumps(p, **jumps) if jumps else 0)
    )


def hawkes(p, expiry, sigma, intensity0, decay, base_intensity, excitation, jump_mean, jump_std):
    moment = np.exp(p * jump_mean + (p * jump_std) ** 2 / 2)
    drift = 1 + p * np.expm1(jump_mean + jump_std**2 / 2)

    def slopes(_, loading, level):
        return moment / (1 - excitation * loading) - drift - decay * loading, decay * base_intensity * loading

    loading, level = riccati(slopes, 2, p, expiry)
    return expiry * sigma**2 * p * (p - 1) / 2 + intensity0 * loading + level


def double_mean_reverting(p, expiry, spot, kappa, sigma, level0, level_kappa, level_theta, level_sigma):
    """The loading on V is explicit. That on its level is solved in log time, since it starts at a rate of p."""
    onset = 1 / (np.abs(p) * sigma**2 + kappa)
    span = np.log1p(expiry / onset)

    def own(time):
        return p * np.exp(-kappa * time) / (1 + p * sigma**2 * np.expm1(-kappa * time) / (2 * kappa))

    def slopes(_, share, loading, level):
        time = onset * np.expm1(span * share.real)
        speed = span * (time + onset)
        change = kappa * own(time) + loading * (level_sigma**2 * loading / 2 - level_kappa)
        return np.ones_like(share), speed * change, speed * level_kappa * level_theta * loading

    _, loading, level = riccati(slopes, 3, p, 1.0)
    return spot * own(expiry) + level0 * loading + level
