"""The paths and forces of coupled dipoles, against equations that are written anew in SI."""

import numpy as np
import pytest
from scipy.constants import c, epsilon_0

import redxr
from redxr.studies.quantum.dipoles import measured_width
from tests.support.dipoles import FIELD, FORCE, LENGTH, OMEGA, UNLIKE, dipole_field, pair, sites_at

PLACES = np.array(UNLIKE.positions)
OMEGA0, MASS, CHARGE = map(np.array, (UNLIKE.omega0, UNLIKE.mass, UNLIKE.charge))
REACTION = CHARGE**2 / (6 * np.pi * epsilon_0 * c**3)
SIGMA = UNLIKE.sigma_x


def radiated(omega, place, k):
    """The field at `place` of a unit displacement of site k, over (mode, displacement, field)."""
    offset = place - PLACES[k]
    w = omega[:, None, None]
    moment = CHARGE[k] * np.exp(1j * w * np.linalg.norm(offset) / c) * np.eye(3)
    return dipole_field(offset, moment, -1j * w * moment, -(w**2) * moment)


def direct_solution(modes, times):
    """x, p, the incident field and the force from each plane wave in turn."""
    omega = modes.omega.values

    def incident(place):
        wave = modes.amplitude.values * np.exp(1j * (modes.k.values @ place + modes.phase.values))
        return wave[:, None] * modes.polarization.values

    matrix = np.zeros((omega.size, 3, 3, 3, 3), complex)
    for j, k in np.ndindex(3, 3):
        own = MASS[j] * (OMEGA0[j] ** 2 - omega**2) - 1j * REACTION[j] * omega**3
        matrix[:, j, :, k] = (
            own[:, None, None] * np.eye(3) if j == k else -CHARGE[j] * radiated(omega, PLACES[j], k)
        )
    fields = np.stack([incident(place) for place in PLACES], axis=1)
    pushes = (CHARGE[:, None] * fields).reshape(-1, 9, 1)
    x = np.linalg.solve(matrix.reshape(-1, 9, 9), pushes).reshape(-1, 3, 3)

    def in_time(phasors):
        return np.tensordot(np.exp(-1j * np.outer(times, omega)), phasors, 1).real

    def total(place, j):
        others = (
            np.einsum("ma,mab->mb", x[:, k], radiated(omega, place, k)) for k in {0, 1, 2} - {j}
        )
        return in_time(incident(place) + sum(others))

    force, step = np.empty((times.size, 3, 3)), 1e-5 * LENGTH
    for j, axis in np.ndindex(3, 3):
        ahead, behind = (total(PLACES[j] + s * step * np.eye(3)[axis], j) for s in (1, -1))
        force[:, j, axis] = CHARGE[j] * (in_time(x[:, j]) * (ahead - behind)).sum(axis=1) / 2 / step
    p = in_time(-1j * omega[:, None, None] * MASS[:, None] * x)
    return {"x": in_time(x), "p": p, "field": in_time(fields), "force": force}


@pytest.mark.parametrize("amplitudes", ["fixed", "gaussian"])
@pytest.mark.parametrize("samples", [2, 9])  # which are summed in different ways
def test_steady_paths_and_forces_are_those_of_the_particles_own_waves(samples, amplitudes):
    field = redxr.VacuumField(n_modes=500, amplitudes=amplitudes, temperature=3e4)
    times = np.linspace(1e-15, 1e-13, samples)
    names = ["x", "p", "field", "force"]
    ds = redxr.simulate(UNLIKE, field, particles=range(3, 6), seed=2, times=times, variables=names)
    found = ds.sel(particle=4).compute()
    for name, expected in direct_solution(ds.red.modes(4), times).items():
        assert found[name].dims == ("time", "site", "axis")
        assert abs(found[name].values - expected).max() < 1e-7 * abs(expected).max()


@pytest.mark.parametrize("field", [None, FIELD])
def test_a_given_start_is_met_and_the_path_obeys_the_retarded_equation(field):
    rng = np.random.default_rng(0)
    x0, p0 = SIGMA * rng.normal(size=(3, 3)), UNLIKE.sigma_p * rng.normal(size=(3, 3))
    now, step = 7 / OMEGA, 0.02 / OMEGA

    def path(times):
        names = ["x", "p", "field", "force"]
        ds = redxr.simulate(UNLIKE, field, seed=1, initial=(x0, p0), times=times, variables=names)
        return ds.isel(particle=0).compute()

    def derivatives(time, site):
        x = path(time + step * np.arange(-4, 5)).x.values[:, site]
        fit = np.polynomial.polynomial.polyfit(np.arange(-4, 5), x, 8)
        return fit[0], fit[1] / step, 2 * fit[2] / step**2, 6 * fit[3] / step**3

    def others(place):
        offsets = {k: place - PLACES[k] for k in (0, 2)}
        return sum(
            CHARGE[k] * dipole_field(offset, *derivatives(now - np.linalg.norm(offset) / c, k)[:3])
            for k, offset in offsets.items()
        )

    ds = path([0, now])
    np.testing.assert_allclose(ds.x[0] / SIGMA, x0 / SIGMA, atol=1e-10)
    np.testing.assert_allclose(ds.p[0] / UNLIKE.sigma_p, p0 / UNLIKE.sigma_p, atol=1e-10)
    x, _, acceleration, jerk = derivatives(now, 1)
    left = MASS[1] * (acceleration + OMEGA0[1] ** 2 * x) - REACTION[1] * jerk
    right = CHARGE[1] * (ds.field.values[1, 1] + others(PLACES[1]))
    assert abs(left - right).max() < 1e-6 * abs(right).max()
    if field is None:
        shift = 1e-4 * LENGTH * np.eye(3)[2]
        slope = (others(PLACES[1] + shift) - others(PLACES[1] - shift)) / (2 * shift[2])
        assert ds.force.values[1, 1, 2] / (CHARGE[1] * x @ slope) == pytest.approx(1, abs=1e-5)


def test_a_distant_site_moves_as_a_single_oscillator_does():
    system = pair(1e7)
    single = redxr.Oscillator(mass=system.mass, charge=system.charge, dimensions=3)
    field = redxr.VacuumField(n_modes=600, band=single.band())
    options = {
        "particles": 3,
        "seed": 1,
        "initial": "steady",
        "times": [0, 1e-13],
        "variables": "x",
    }
    alone = redxr.simulate(single, field, integrator=redxr.Exact(boyer=True), **options)
    among = redxr.simulate(system, field, **options).sel(site=0)
    assert abs(among.x - alone.x).max() < 1e-5 * system.sigma_x


def test_distant_sites_each_have_their_own_thermal_state_and_no_correlation():
    system = redxr.Dipoles(
        positions=[(0, 0, 0), (1e-3, 0, 0)], omega0=[1e16, 2e15], mass=["1 m_e", "5 m_e"]
    )
    field = redxr.VacuumField(n_modes=1000, temperature=2e4)
    ds = redxr.simulate(system, field, particles=2000, seed=1, variables=["x", "p"]).compute()
    found = ds.red.moments()
    for site in (0, 1):
        single = redxr.Oscillator(omega0=system.omega0[site], mass=system.mass[site])
        quantum = redxr.theory.equilibrium(single, 2e4)
        for name in ("sigma_x", "sigma_p"):
            miss = (found[name] - getattr(quantum, name)) / found[f"{name}_error"]
            assert abs(miss.sel(site=site)).max() < 4
    product = ds.red.mean(ds.x.sel(site=0, drop=True) * ds.x.sel(site=1, drop=True))
    assert (abs(product) < 4 * product.error).all()


def test_a_sampled_pair_has_the_quantum_force_and_correlations():
    system = pair(0.2)
    ds = redxr.simulate(system, FIELD, particles=30_000, seed=1, times=[0]).compute()
    force = ds.red.mean("force")
    expected = 0.842846 * FORCE * np.array([(0, 0, 1), (0, 0, -1)])
    assert (abs(force - expected) < 4 * force.error).all()
    assert force.error.max() < 0.03 * FORCE
    first, second = (ds.x.sel(site=site, drop=True) / system.sigma_x for site in (0, 1))
    product = ds.red.mean(first * second)
    assert (abs(product - [-0.096753, -0.096753, 0.203394]) < 4 * product.error).all()


@pytest.mark.parametrize(("sign", "width", "n_modes"), [(1, 1.7537, 300), (-1, 0.01123, 7000)])
def test_steady_paths_show_the_super_and_the_subradiant_width(sign, width, n_modes):
    system = pair(0.3)
    width *= system.linewidth
    field = redxr.VacuumField(n_modes=n_modes)
    options = {"times": np.arange(4) / width, "variables": ["x", "p"]}
    ds = redxr.simulate(system, field, particles=1500, seed=1, **options).compute()
    found, error = measured_width(ds, sign)
    assert abs(found - width) < 4 * error < 0.4 * width


def test_a_run_from_rest_grows_as_expected_and_the_subradiant_motions_lag():
    system = pair(0.2)
    times = np.array([0, 1, 8]) / system.linewidth
    ds = redxr.simulate(
        system, redxr.VacuumField(n_modes=800), particles=6000, seed=1, initial="rest", times=times
    ).compute()
    expected = ds.red.expectation()
    assert abs(ds.x.isel(time=0)).max() < 1e-12 * system.sigma_x
    later = ds.isel(time=[1, 2])
    force, moments = later.red.mean("force", "particle"), later.red.moments("particle")
    assert (abs(force - expected.force) < 4 * force.error).all()
    for name in ("sigma_x", "sigma_p", "energy"):
        assert (abs(moments[name] - expected[name]) < 4 * moments[f"{name}_error"]).all()
    assert 0.5 < expected.sigma_x.isel(time=-1, site=0, axis=0) / system.sigma_x < 0.8
    with pytest.raises(ValueError, match="too short for a steady part"):
        ds.red.steady()
    settled = redxr.simulate(system, FIELD, initial="rest").red.steady().red.expectation()
    steady = redxr.theory.expectation(system, FIELD)
    np.testing.assert_allclose(settled.force[0] / FORCE, steady.force / FORCE, atol=2e-3)


@pytest.mark.parametrize("distance", [0.2, 10])
def test_correlations_hold_throughout_the_default_duration(distance):
    system = pair(distance)
    ds = redxr.simulate(
        system, redxr.VacuumField(n_modes=600), sample_every=0.05 / system.linewidth
    )
    fine = redxr.simulate(system, redxr.VacuumField(n_modes=20_000))

    def correlation(run):  # of a site's z, by the theorem of fluctuation and dissipation
        modes = run.red.modes()
        omega = modes.omega.values[::2]
        response = np.linalg.inv(system.coupling.dynamical_matrix(omega))[:, 2, 2].imag
        power = modes.amplitude.values[::2] ** 2 * response / omega**3
        return np.exp(-1j * np.outer(ds.time, omega)) @ power / power.sum()

    assert ds.time[-1] * system.linewidth > 5
    assert 0.005 < abs(correlation(ds) - correlation(fine)).max() < 0.025


def test_chunks_and_variables_change_no_number():
    def run(**options):
        times = np.linspace(0, 1e-13, 8)
        return redxr.simulate(
            UNLIKE, FIELD, particles=5, seed=1, initial="rest", times=times, **options
        )

    whole = run().compute()
    parts = run(chunks={"particle": 2, "time": 3}).compute()
    for name, values in whole.items():
        assert abs(parts[name] - values).max() < 1e-10 * abs(values).max()
    assert abs(run(variables=["p", "field"]).p - whole.p).max() < 1e-10 * abs(whole.p).max()


@pytest.mark.slow
def test_a_hundred_sites_are_solved():
    system = sites_at(np.outer(np.arange(100), (0, 0, 1.5)))
    start = np.zeros((100, 3))
    start[40, 0] = system.sigma_x
    ds = redxr.simulate(system, None, initial=(start, 0), times=[0, 2 / system.linewidth]).compute()
    energy = ds.red.energy().values[0]
    assert energy[1].sum() < energy[0].sum()
    assert energy[1, 39] / energy[0, 40] == pytest.approx(energy[1, 41] / energy[0, 40], rel=0.01)
    assert energy[1, 39] > 0.01 * energy[0, 40]
