"""Simulated data for the studies. Each model knows its true quantiles."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import signal, stats

NORMAL = stats.norm()
SKEWED = stats.gamma(2, loc=-np.sqrt(2), scale=1 / np.sqrt(2))  # mean 0, variance 1
HEAVY = stats.t(2)


def autoregressive(rng, n, gamma):
    """A stationary AR(1) series with variance 1."""
    shocks = rng.normal(size=n)
    shocks[1:] *= np.sqrt(1 - gamma**2)
    return signal.lfilter([1], [1, -gamma], shocks)


def observe(time, censoring, **columns):
    return pd.DataFrame({"z": np.minimum(time, censoring), "d": time <= censoring, **columns})


def cubic(x):
    """El Ghouch and Van Keilegom's regression curve on [0, 3]."""
    return 12.5 + 3 * x - 4 * x**2 + x**3


def el_ghouch(rng, model, a0, b1, b0, n=300):
    """El Ghouch and Van Keilegom's Models 1 to 3 (their section 5)."""
    of_x, of_errors = {1: (0.5, 0.0), 2: (-0.5, 0.0), 3: (0.8, 0.5)}[model]
    x = 3 * stats.norm.cdf(autoregressive(rng, n, of_x))
    sigma, beta = a0 * (x - 1.5) ** 2 + 0.5, b0 * (x - 1.5) ** 2 + b1
    time = cubic(x) + sigma * autoregressive(rng, n, of_errors)
    return observe(time, cubic(x) + sigma * (beta + autoregressive(rng, n, of_errors)), x=x)


def kong_xia_a(rng, n, c):
    """Kong and Xia's Model A."""
    shared, first, second = rng.uniform(-1.5, 1.5, (3, n))
    x1, x2 = shared + first, shared + second
    time = x1 * x2 + np.sqrt(0.1 + x1**2) * rng.normal(size=n)
    return observe(time, x1 + x2 + c + rng.normal(size=n), x1=x1, x2=x2)


@dataclass(frozen=True)
class Model:
    """``T = centre(X) + spread(X) * error``, censored at ``centre + spread * N(shift, 1.5^2)``.

    With `entry`, a row is seen only if it is still under observation at
    ``centre + spread * N(-2, 1.5^2)``, which leaves out about a quarter of them.
    """

    draw: Callable  # (rng, n) -> (n, d)
    centre: Callable
    grid: np.ndarray  # (m, d): where errors are measured
    spread: Callable = lambda *x: 0.5
    error: object = NORMAL
    shift: Callable = lambda *x: 1.2
    entry: bool = False

    @property
    def names(self):
        return ["x"] if self.grid.shape[1] == 1 else ["x1", "x2"]

    @property
    def formula(self):
        return f"Surv({'entry, ' * self.entry}z, d) ~ s({', '.join(self.names)})"

    @property
    def points(self):
        return pd.DataFrame(self.grid, columns=self.names)

    def quantile(self, tau):
        return self.centre(*self.grid.T) + self.spread(*self.grid.T) * self.error.ppf(tau)

    def sample(self, rng, n):
        size = 3 * n if self.entry else n
        x = self.draw(rng, size).T
        centre, spread = self.centre(*x), self.spread(*x)
        time = centre + spread * self.error.rvs(size, random_state=rng)
        censoring = centre + spread * rng.normal(self.shift(*x), 1.5, size)
        data = observe(time, censoring, **dict(zip(self.names, x, strict=True)))
        if self.entry:
            data["entry"] = centre + spread * rng.normal(-2, 1.5, size)
            data = data[data.entry < data.z].head(n)
        return data


def uniform(low, high, d=1):
    return lambda rng, n: rng.uniform(low, high, (n, d))


def line(low, high):
    return np.linspace(low, high, 25)[:, None]


def square(low, high):
    return np.stack(np.meshgrid(*[np.linspace(low, high, 7)] * 2), axis=-1).reshape(-1, 2)


BANDWIDTH_MODELS = {
    "El Ghouch": Model(uniform(0, 3), cubic, line(0.1, 2.9)),
    "Liang": Model(
        lambda rng, n: rng.normal(size=(n, 1)),
        lambda x: 1.5 * x**2 + np.sin(np.pi * x),
        NORMAL.ppf(line(0.04, 0.96)),
        spread=lambda x: 0.6,
    ),
    "wiggly": Model(uniform(0, 1), lambda x: np.sin(6 * np.pi * x), line(0.03, 0.97)),
    "straight": Model(uniform(0, 1), lambda x: 1 + x, line(0.03, 0.97)),
    "heteroscedastic": Model(
        uniform(0, 1),
        lambda x: np.sin(2 * np.pi * x),
        line(0.03, 0.97),
        spread=lambda x: 0.2 + 0.8 * x,
    ),
    "heavy-tailed": Model(
        uniform(-2, 2), lambda x: x + 2 * np.exp(-2 * x**2), line(-1.9, 1.9), error=HEAVY
    ),
    "skewed design": Model(
        lambda rng, n: rng.lognormal(0, 0.8, (n, 1)),
        np.log,
        np.exp(0.8 * NORMAL.ppf(line(0.03, 0.97))),
        error=SKEWED,
    ),
    "gentle bend": Model(uniform(0, 1), lambda x: np.exp(1.2 * x), line(0.03, 0.97), error=SKEWED),
    "two covariates": Model(
        uniform(0, 1, 2), lambda x1, x2: np.sin(2 * np.pi * x1) + x2, square(0.05, 0.95)
    ),
    "Kong": Model(
        lambda rng, n: rng.uniform(-1.5, 1.5, (n, 1)) + rng.uniform(-1.5, 1.5, (n, 2)),
        lambda x1, x2: x1 * x2,
        square(-1, 1) @ [[1.8, 1.8], [0.9, -0.9]],  # the rows lie along the diagonal
        spread=lambda x1, x2: np.sqrt(0.1 + x1**2),
    ),
    "delayed entry": Model(uniform(0, 3), cubic, line(0.1, 2.9), entry=True),
}


def coverage_model(censored, error, entry, points):
    """The cubic, with 25 or 50 per cent censoring that grows along x."""
    middle = {25: 1.25, 50: 0.0}[censored] - (0.35 if entry else 0.0)
    return Model(
        uniform(0, 3),
        cubic,
        np.array(points)[:, None],
        error={"normal": NORMAL, "skewed": SKEWED}[error],
        shift=lambda x: middle + 0.3 * (1.5 - x),
        entry=entry,
    )


@dataclass(frozen=True)
class Lifetimes(Model):
    """``T = centre(X) * Weibull(1.5)``, so that the spread grows with the centre.

    Censoring is exponential with mean 4, and follow-up ends at `end`. With `entry`, seven rows in
    ten enter at a time that is uniform on [0, 0.8], whatever their covariate.
    """

    error: object = stats.weibull_min(1.5)
    end: float = np.inf

    def quantile(self, tau):
        return self.centre(*self.grid.T) * self.error.ppf(tau)

    def sample(self, rng, n):
        size = 3 * n if self.entry else n
        x = self.draw(rng, size).T
        time = self.centre(*x) * self.error.rvs(size, random_state=rng)
        censoring = np.minimum(rng.exponential(4, size), self.end)
        data = observe(time, censoring, **dict(zip(self.names, x, strict=True)))
        if self.entry:
            data["entry"] = rng.uniform(0, 0.8, size) * (rng.uniform(size=size) < 0.7)
            data = data[data.entry < data.z].head(n)
        return data


def _wave(x):
    return np.exp(0.5 * np.sin(2 * np.pi * x))


def _at(name, *points):
    return replace(BANDWIDTH_MODELS[name], grid=np.array(points).reshape(len(points), -1))


_QUARTERS = np.array([[0.05], [0.25], [0.5], [0.75]])
HARD_MODELS = {
    "faint bend": Model(uniform(0, 1), lambda x: 0.2 * np.sin(2 * np.pi * x), _QUARTERS),
    "Weibull": Lifetimes(uniform(0, 1), _wave, _QUARTERS),
    "Weibull, delayed entry": Lifetimes(uniform(0, 1), _wave, _QUARTERS, entry=True),
    "Weibull, follow-up ends": Lifetimes(uniform(0, 1), _wave, _QUARTERS, end=2.5),
    "steep Weibull": Lifetimes(uniform(0, 1), lambda x: np.exp(1.8 - 2.4 * x), _QUARTERS),
    "steep Weibull, delayed entry": Lifetimes(
        uniform(0, 1), lambda x: np.exp(0.7 - 1.4 * x), _QUARTERS, entry=True
    ),
    "heteroscedastic": _at("heteroscedastic", *_QUARTERS),
    "heavy-tailed": _at("heavy-tailed", -1.8, -0.8, 0, 1),
    "skewed design": _at("skewed design", 0.3, 1, 2, 3.5),
    "two covariates": _at("two covariates", (0.1, 0.5), (0.25, 0.25), (0.5, 0.5), (0.75, 0.8)),
}


def kong_xia_b(rng, n, c):
    """Kong and Xia's Model B."""
    x1, x2 = rng.multivariate_normal([0, 0], [[1, 0.5], [0.5, 1]], n).T
    x3 = rng.uniform(size=n)
    time = np.exp((x1 - x2) / np.sqrt(2)) + (0.1 + x3) * rng.normal(size=n)
    return observe(time, x1 + x2 + c + rng.normal(size=n), x1=x1, x2=x2, x3=x3)


INDEX = np.array([1, 2, 3]) / np.sqrt(14)


def bucher_spread(model, index):
    return 1.0 if model == 1 else np.sin(2 * np.pi * index) + 2


def bucher(rng, model, n, censored):
    """Bücher et al.'s Models 1 and 2, with 25 or 50 per cent censoring."""
    rate = {(1, 25): 0.088, (1, 50): 0.218, (2, 25): 0.071, (2, 50): 0.180}[model, censored]
    x = rng.uniform(size=(n, 3))
    time = np.exp(x @ INDEX) + bucher_spread(model, x @ INDEX) * rng.exponential(size=n)
    return observe(time, rng.exponential(1 / rate, n), x1=x[:, 0], x2=x[:, 1], x3=x[:, 2])


def covers(table, truth):
    """Whether each interval holds the truth; NaN where there is no estimate."""
    return ((table.lower <= truth) & (truth <= table.upper)).where(table.estimate.notna())


def el_ghouch_cells(model):
    """The twelve rows of one of El Ghouch and Van Keilegom's Tables 1 to 3.

    Each is a0, b1, b0, the printed pilot and fit bandwidths, and the printed MADE times 100.
    """
    pilots, bandwidths, errors = {
        1: (
            (1.0, 1.1, 0.2, 0.2, 1.0, 2.5, 0.2, 0.2, 1.0, 2.1, 0.2, 0.2),
            (0.65, 0.65, 0.7, 0.7, 0.65, 0.7, 0.65, 0.7, 0.65, 0.7, 0.75, 0.65),
            (5.402, 5.221, 7.742, 7.571, 5.51, 5.349, 7.858, 7.798, 5.66, 5.384, 7.869, 7.902),
        ),
        2: (
            (1.3, 1.4, 0.2, 0.2, 1.4, 2.9, 0.2, 0.2, 1.5, 2.8, 0.2, 0.2),
            (0.65, 0.65, 0.6, 0.65, 0.65, 0.65, 0.6, 0.6, 0.65, 0.75, 0.6, 0.6),
            (5.66, 5.503, 7.992, 7.871, 5.788, 5.589, 8.108, 8.018, 5.932, 5.506, 8.296, 8.282),
        ),
        3: (
            (0.7, 0.8, 0.2, 0.2, 0.9, 0.9, 0.2, 0.2, 0.8, 0.9, 0.2, 0.2),
            (0.65, 0.65, 0.7, 0.7, 0.65, 0.6, 0.7, 0.7, 0.6, 0.6, 0.7, 0.7),
            (6.6, 6.506, 9.003, 9.0, 6.77, 6.667, 9.201, 9.163, 6.925, 6.826, 9.327, 9.012),
        ),
    }[model]
    censorings = (0.95, 0.0), (0.95, -0.27), (0.0, 0.0), (0.0, -0.238)
    settings = [(a0, *censoring) for a0 in (-0.25, 0.0, 0.25) for censoring in censorings]
    printed = zip(settings, pilots, bandwidths, errors, strict=True)
    return [(*setting, *figures) for setting, *figures in printed]


@dataclass(frozen=True)
class Survivor:
    """``T = centre(X) * error ^ power(X)``, with exponential censoring of mean `censoring`."""

    centre: Callable
    error: object
    censoring: float
    design: object = stats.uniform()
    power: Callable = np.ones_like

    @property
    def grid(self):
        return self.design.ppf(np.linspace(0.03, 0.97, 25))

    def quantile(self, tau):
        return self.centre(self.grid) * self.error.ppf(tau) ** self.power(self.grid)

    def sample(self, rng, n):
        x = self.design.rvs(n, random_state=rng)
        time = self.centre(x) * self.error.rvs(n, random_state=rng) ** self.power(x)
        return observe(time, rng.exponential(self.censoring, n), x=x)


WEIBULL, LOG_NORMAL, GAMMA = stats.weibull_min(1.5), stats.lognorm(0.7), stats.gamma(3, scale=1 / 3)
TUNING_LIFETIMES = {
    "flat, Weibull": Survivor(np.ones_like, WEIBULL, 3),
    "steep, log-normal": Survivor(lambda x: np.exp(1.5 - 2.5 * x), LOG_NORMAL, 8),
    "U-shaped, gamma": Survivor(lambda x: 0.6 + 4 * (x - 0.5) ** 2, GAMMA, 3),
    "wavy, Weibull": Survivor(_wave, WEIBULL, 4),
    "step, log-normal": Survivor(lambda x: 1 + NORMAL.cdf((x - 0.5) / 0.04), LOG_NORMAL, 6),
    "skewed covariate, Weibull": Survivor(
        lambda x: 0.4 + 2 / (1 + x), WEIBULL, 4, stats.lognorm(1)
    ),
}
FRESH_LIFETIMES = {
    "line, gamma": Survivor(lambda x: 0.5 + 2 * x, stats.gamma(8, scale=1 / 8), 5),
    "steep, Weibull": Survivor(lambda x: np.exp(-0.7 * x), stats.weibull_min(1), 6, NORMAL),
    "hump, log-normal": Survivor(lambda x: np.exp(-5 * (x - 0.4) ** 2), stats.lognorm(1), 4),
    "wavy, gamma": Survivor(lambda x: 1.5 + 0.6 * np.cos(3 * np.pi * x), GAMMA, 4),
    "changing spread, log-normal": Survivor(
        lambda x: 1 + 0.5 * x, LOG_NORMAL, 5, power=lambda x: 0.3 + 1.4 * x
    ),
    "skewed covariate, gamma": Survivor(lambda x: 0.5 + np.log1p(3 * x), GAMMA, 4, stats.expon()),
}
