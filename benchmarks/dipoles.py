"""Several dipoles in one field, beside the same sums in plain NumPy."""

import numpy as np

import redxr
from benchmarks.processes import measured, print_rows
from benchmarks.stopwatch import best, duration
from redxr.fields.plane_waves.modes import mode_table
from redxr.model.system import model_of
from redxr.studies.quantum.dipoles import sites_at

PAIR = [(0, 0, 0), (0, 0, 0.2)]  # in c/ω₀
BLOCK = [[0.3 * n for n in place] for place in np.ndindex(5, 3, 2)]
EVERY = 10  # NumPy sums one in so many modes, and its time is scaled up

RUN = """
import time, warnings, redxr
from redxr.studies.quantum.dipoles import pair, sites_at
warnings.simplefilter("error", redxr.ValidityWarning)
def force(system, n_modes, particles):
    ds = redxr.simulate(system, redxr.VacuumField(n_modes=n_modes), particles=particles, seed=1)
    return ds.red.mean("force").compute()
force(pair(0.3), 300, 10)  # loads the kernels
start = time.perf_counter()
assert (force(sites_at({places}), {n_modes}, {particles}).samples == {particles}).all()
print("took", time.perf_counter() - start)
"""


def with_numpy(system, n_modes, particles):
    """x, the velocity and the force at t = 0: a loop over the modes, with all particles at once."""
    coupling, rng = system.coupling, np.random.default_rng(1)
    table = mode_table(model_of(system, redxr.VacuumField(n_modes=n_modes), "steady").field)
    sites = coupling.sites
    x, v = np.zeros((2, sites, 3, particles))
    gradient = np.zeros((sites, 3, 3, particles))
    for omega, amplitude in zip(table.omega[::EVERY], table.amplitude[::EVERY], strict=True):
        k = omega / system.scales.omega
        direction, first = rng.normal(size=(2, 3, particles))
        direction /= np.linalg.norm(direction, axis=0)
        first = np.cross(direction, first, axis=0)
        first /= np.linalg.norm(first, axis=0)
        phases = np.exp(2j * np.pi * rng.random((2, particles)))
        wave = first * phases[0] + np.cross(direction, first, axis=0) * phases[1]
        delays = np.exp(1j * k * (coupling.places @ direction))
        field = amplitude / system.scales.field * delays[:, None] * wave
        matrix = coupling.dynamical_matrix(np.array([omega]))[0]
        response = np.linalg.solve(matrix, field.reshape(-1, particles))
        radiated = coupling.radiated_gradient(np.array([k]))[0] @ response
        x += response.real.reshape(x.shape)
        v += k * response.imag.reshape(x.shape)
        gradient += radiated.real.reshape(gradient.shape)
        gradient -= k * direction[:, None] * field.imag[:, None]
    return x, v, np.einsum("jcap,jap->jcp", gradient, x)


def row(name, places, n_modes, particles, aim):
    found = measured("-c", RUN.format(places=places, n_modes=n_modes, particles=particles))
    seconds = EVERY * best(lambda: with_numpy(sites_at(places), n_modes, particles), 1)[0]
    note = f"NumPy on one core: {duration(seconds)}, {seconds / found[0]:.1f} times as long{aim}"
    return f"{particles:,} {name}, {n_modes:,} frequencies", found, note


def dipole_pairs():
    """x, p and the mean force of pairs at the distance 0.2 c/ω₀, on all cores"""
    aim = "; the aim is 5 s on two cores"
    print_rows([row("pairs", PAIR, 500, 100_000, aim), row("pairs", PAIR, 2000, 100_000, "")])


def thirty_dipoles():
    """x, p and the mean force of 5 × 3 × 2 sites that are 0.3 c/ω₀ apart, on all cores"""
    print_rows([row("realisations", BLOCK, 2000, 1000, "; the aim is 60 s and 1,000 MB")])


JOBS = (dipole_pairs, thirty_dipoles)
