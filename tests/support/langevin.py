"""Foreign data: a Langevin oscillator made with SciPy alone, whose statistics are known."""

import numpy as np
import xarray as xr
from scipy import linalg, signal

OMEGA = 2 * np.pi * 50.0  # rad/s
GAMMA = OMEGA / 20  # 1/s; the full width of the line
SIGMA = 3e-8  # m
MASS = 2e-15  # kg
COHERENCE_TIME = 2 / GAMMA
STEP = 2 * np.pi / OMEGA / 9.3


def samples(particles, count, seed, step=STEP, gamma=GAMMA):
    """Return steady x and p over (particle, time), exact at any step."""
    rates, modes = linalg.eig(OMEGA * np.array([[0, 1], [-1, -gamma / OMEGA]]))
    move = (modes @ np.diag(np.exp(rates * step)) @ linalg.inv(modes)).real
    noise = np.random.default_rng(seed).normal(size=(particles, count, 2))
    noise[:, 1:] = noise[:, 1:] @ linalg.cholesky(np.eye(2) - move @ move.T)
    kicks = noise @ linalg.inv(modes).T
    normal = [signal.lfilter([1], [1, -np.exp(rates[i] * step)], kicks[..., i]) for i in (0, 1)]
    x, p = np.einsum("ij,j...->i...", modes, normal).real
    return x * SIGMA, p * SIGMA * MASS * OMEGA


def dataset(particles, coherence_times, seed, step=STEP):
    """Return a plain Dataset of x and p, as a user would build it."""
    count = round(coherence_times * COHERENCE_TIME / step)
    x, p = samples(particles, count, seed, step)
    dims = ("particle", "time")
    return xr.Dataset({"x": (dims, x), "p": (dims, p)}, {"time": np.arange(count) * step})


def covariance(lag):
    """Return ⟨x(t + lag) x(t)⟩."""
    omega = np.sqrt(OMEGA**2 - GAMMA**2 / 4)
    turning = np.cos(omega * lag) + GAMMA / (2 * omega) * np.sin(omega * lag)
    return SIGMA**2 * np.exp(-GAMMA * lag / 2) * turning


def density(omega):
    """Return the one-sided spectral density of x, per rad/s."""
    response = (OMEGA**2 - omega**2) ** 2 + (GAMMA * omega) ** 2
    return 2 / np.pi * SIGMA**2 * GAMMA * OMEGA**2 / response
