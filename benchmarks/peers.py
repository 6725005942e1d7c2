"""The same physics in plain NumPy, SciPy, diffrax and Numba, in units of ħ = m = ω₀ = 1."""

from functools import cache
from typing import NamedTuple

import finufft
import numba
import numpy as np
from scipy.integrate import solve_ivp

LANES = 64  # particles that Numba steps together; they stay in the L1 cache
STRIDE = 64  # its steps between two samples of the envelope, whose error so falls with theirs


class Drive(NamedTuple):
    """The force Re Σ phasors·exp(−iωt) on each particle."""

    omega: np.ndarray
    phasors: np.ndarray  # (particle, axis, frequency)
    gamma: float


def length(system):
    return system.sigma_x * 2**0.5


def drive_of(ds, system, particles):
    """The very modes of `ds`, with the two polarisations of each frequency joined."""
    unit, rows = system.mass * system.omega0**2 * length(system) / system.charge, []
    for particle in range(particles):
        modes = ds.red.modes(particle)
        each = (modes.amplitude * np.exp(1j * modes.phase) * modes.polarization).values / unit
        rows.append((each[::2] + each[1::2]).T[: system.dimensions])
    return Drive(
        modes.omega.values[::2] / system.omega0, np.array(rows), system.linewidth / system.omega0
    )


def draw(generator, particles, size):
    """Random phasors along x, as (particle, real or imaginary, frequency)."""
    polar, azimuth, spin, first, second = generator.random((5, particles, size.size))
    azimuth, spin, first, second = (2 * np.pi * angle for angle in (azimuth, spin, first, second))
    along, across = (2 * polar - 1) * np.cos(azimuth), np.sin(azimuth)
    cosine, sine = np.cos(spin), np.sin(spin)
    one, two = size * (along * cosine - across * sine), size * (-along * sine - across * cosine)
    real = one * np.cos(first) + two * np.cos(second)
    return np.stack([real, one * np.sin(first) + two * np.sin(second)], axis=1)


def response(drive, times):
    """The real matrix from phasors to x and v at `times`, from rest."""
    omega, gamma, t = drive.omega[:, None], drive.gamma, np.asarray(times)
    steady, turning = 1 / (1 - omega**2 - 1j * gamma * omega), np.sqrt(1 - gamma**2 / 4)
    wave, decay = np.exp(-1j * omega * t), np.exp(-gamma * t / 2)
    cosine, sine = decay * np.cos(turning * t), decay * np.sin(turning * t) / turning
    x = steady * (wave - cosine - (gamma / 2 - 1j * omega) * sine)
    v = steady * (-1j * omega * (wave - cosine + gamma / 2 * sine) + sine)
    both = np.hstack([x, v])
    return np.vstack([both.real, -both.imag])


def closed_form(drive, times):
    """x of the drive's own particles, as (particle, axis, time)."""
    flat = np.concatenate([drive.phasors.real, drive.phasors.imag], axis=-1)
    return (flat @ response(drive, times))[..., : len(times)]


def numpy_ensemble(drive, size, particles, times):
    """Draw the modes, in batches that stay in cache, and multiply."""
    generator, matrix = np.random.default_rng(1), response(drive, times)
    batches = (
        draw(generator, 200, size).reshape(200, -1) @ matrix for _ in range(particles // 200)
    )
    return np.concatenate(list(batches))


def numpy_trajectory(drive, start, step, rows, columns):
    """The steady x, v and field on a regular grid, as one product of coarse and fine phases."""
    omega = drive.omega
    steady = 1 / (1 - omega**2 - 1j * drive.gamma * omega)
    coarse = drive.phasors[0, 0] * np.exp(
        -1j * np.outer(start + np.arange(rows) * columns * step, omega)
    )
    fine = np.outer(omega, np.arange(columns) * step)
    fine = np.vstack([np.cos(fine), np.sin(fine)])
    weighted = (coarse * weight for weight in (steady, -1j * omega * steady, 1))
    return [(np.hstack([part.real, part.imag]) @ fine).ravel() for part in weighted]


# A well is a function of (x, v, t, x·x, x·v, γ, np or jax.numpy). It gives the acceleration along
# the axis of x and v, with the radiation reaction but without the field.


def spring(x, v, t, square, closing, gamma, xp):
    return -x - gamma * v


def _acceleration(well, x, v, t, gamma, xp):
    """With x and v over (..., axis)."""
    square, closing = (x * x).sum(-1, keepdims=True), (x * v).sum(-1, keepdims=True)
    return well(x, v, t, square, closing, gamma, xp)


def scipy_path(drive, well, end, start=None, *, particle=0, rtol=1e-7):
    """One particle's final x by DOP853, summing the modes at every stage."""
    phasors, axes = drive.phasors[particle], drive.phasors.shape[1]

    def slope(t, y):
        x, v, force = y[:axes], y[axes:], (phasors @ np.exp(-1j * t * drive.omega)).real
        return np.concatenate([v, force + _acceleration(well, x, v, t, drive.gamma, np)])

    first = np.zeros(2 * axes) if start is None else start
    return solve_ivp(slope, (0, end), first, "DOP853", [end], rtol=rtol, atol=rtol).y[:axes, -1]


def diffrax_solver(drive, well, end, step, start=None, *, solver="Tsit5"):
    """A jitted function that gives every final x, or None without diffrax.

    Equal steps let the whole batch share cos(ωt) and sin(ωt).
    """
    try:
        import diffrax
        import jax
    except ImportError:
        print("(diffrax is not installed: pip install '.[benchmark]')")
        return None
    jax.config.update("jax_enable_x64", True)
    jnp, axes = jax.numpy, drive.phasors.shape[1]

    def slope(t, y, modes):
        force = modes[0] @ jnp.cos(drive.omega * t) + modes[1] @ jnp.sin(drive.omega * t)
        return y[1], force + _acceleration(well, *y, t, drive.gamma, jnp)

    def solve(first, *modes):
        term, state = diffrax.ODETerm(slope), (first[:axes], first[axes:])
        return diffrax.diffeqsolve(
            term, getattr(diffrax, solver)(), 0.0, end, step, state, modes, max_steps=None
        ).ys[0]

    first = np.zeros((len(drive.phasors), 2 * axes)) if start is None else start
    inputs = [jnp.asarray(part) for part in (first, drive.phasors.real, drive.phasors.imag)]
    batch = jax.jit(jax.vmap(solve)).lower(*inputs).compile()
    return lambda: np.asarray(batch(*inputs))


@cache
def _runge_kutta(well, axes):
    """The classical RK4, with an innermost loop over particles that vectorises if `well` does."""
    inlined = numba.njit(fastmath=True, error_model="numpy", forceinline=True)
    well = inlined(well)

    @inlined
    def vector(a, n):
        return a[n], a[LANES + n] if axes > 1 else 0.0, a[2 * LANES + n] if axes > 2 else 0.0

    @inlined
    def shift(a, h, b):
        return a[0] + h * b[0], a[1] + h * b[1], a[2] + h * b[2]

    @inlined
    def slope(x, v, t, force, gamma):
        square = x[0] * x[0] + x[1] * x[1] + x[2] * x[2]
        closing = x[0] * v[0] + x[1] * v[1] + x[2] * v[2]
        return (
            force[0] + well(x[0], v[0], t, square, closing, gamma, np),
            force[1] + well(x[1], v[1], t, square, closing, gamma, np) if axes > 1 else 0.0,
            force[2] + well(x[2], v[2], t, square, closing, gamma, np) if axes > 2 else 0.0,
        )

    @inlined
    def field(samples, weights, out):
        for n in range(axes * LANES):
            total = 0.0
            for tap in range(8):  # the real and imaginary parts of four samples
                total += weights[tap] * samples[tap * axes * LANES + n]
            out[n] = total

    @numba.njit(fastmath=True, error_model="numpy")
    def run(state, samples, weights, steps, h, gamma):
        before, middle, after = np.empty(3 * LANES), np.empty(3 * LANES), np.empty(3 * LANES)
        xs, vs = state[:axes].flatten(), state[axes:].flatten()
        field(samples, weights[0], after)
        for step in range(steps):
            before, after, t = after, before, step * h
            cell, half = samples[step // STRIDE * 2 * axes * LANES :], 2 * (step % STRIDE)
            field(cell, weights[half + 1], middle)
            field(cell, weights[half + 2], after)
            for n in range(LANES):
                x, v = vector(xs, n), vector(vs, n)
                a1 = slope(x, v, t, vector(before, n), gamma)
                v2 = shift(v, h / 2, a1)
                a2 = slope(shift(x, h / 2, v), v2, t + h / 2, vector(middle, n), gamma)
                v3 = shift(v, h / 2, a2)
                a3 = slope(shift(x, h / 2, v2), v3, t + h / 2, vector(middle, n), gamma)
                v4 = shift(v, h, a3)
                a4 = slope(shift(x, h, v3), v4, t + h, vector(after, n), gamma)
                x = shift(shift(x, h / 6, shift(v, 1.0, v4)), h / 3, shift(v2, 1.0, v3))
                v = shift(shift(v, h / 6, shift(a1, 1.0, a4)), h / 3, shift(a2, 1.0, a3))
                for axis in range(axes):
                    xs[axis * LANES + n], vs[axis * LANES + n] = x[axis], v[axis]
        return xs.reshape(axes, LANES).T

    return run


def numba_paths(drive, well, end, step, start=None):
    """The final x of the first `LANES` particles, by RK4 with steps of about `step`.

    FINUFFT gives the field on a coarse grid, and its envelope is interpolated by cubics.
    """
    phasors, steps = drive.phasors[:LANES].swapaxes(0, 1), round(end / step)
    axes, spacing, count = len(phasors), STRIDE * end / steps, steps // STRIDE + 4
    turned = phasors * np.exp(-1j * drive.omega * spacing * (count // 2 - 1))
    sums = finufft.nufft1d1(
        drive.omega * spacing % (2 * np.pi),
        turned.reshape(axes * LANES, -1).copy(),
        count,
        eps=1e-8,
        isign=-1,
        nthreads=1,
    )
    samples = sums.view(float).T.ravel()  # (sample, real or imaginary, axis, particle)
    # Lagrange's weights at every half step of a cell, each with the carrier's phase.
    nodes, places = np.arange(-1, 3), np.linspace(0, 1, 2 * STRIDE + 1)
    weights = np.vander(places, 4) @ np.linalg.inv(np.vander(nodes))
    weights = weights * np.exp(1j * drive.omega.mean() * spacing * (places[:, None] - nodes))
    state = np.zeros((2 * axes, LANES)) if start is None else start[:LANES].T.copy()
    run = _runge_kutta(well, axes)
    return run(state, samples, weights.view(float), steps, end / steps, drive.gamma)
