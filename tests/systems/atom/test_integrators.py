"""Both of an atom's integrators, against closed forms, SciPy, the table of rates and each other."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import constants
from scipy.integrate import quad, solve_ivp
from scipy.optimize import newton
from scipy.special import erf

import redxr
from redxr import Atom, Kepler, OrbitAveraged, theory
from redxr.systems.atom.theory import mean_radius
from tests.support.atoms import AVERAGED, HYDROGEN, RATES, atoms, natural, z_score
from tests.support.helpers import HBAR

CHANGED = pytest.mark.filterwarnings("ignore:(?s).*changes the physics")
FREE = Atom(damping=False)


def test_the_scales_are_codatas():
    atom, known = Atom(z=2), constants.physical_constants
    assert atom.bohr_radius / known["Bohr radius"][0] == pytest.approx(1 / 2, rel=1e-8)
    assert atom.hartree / known["Hartree energy"][0] == pytest.approx(4, rel=1e-8)
    unit = known["atomic unit of time"][0] / 4
    assert atom.period / unit == pytest.approx(2 * np.pi, rel=1e-8)
    assert unit / atom.relaxation_time == pytest.approx(2 / 3 * 4 * constants.alpha**3, rel=1e-8)


@settings(max_examples=10)
@given(e=st.floats(0, 0.99), a=st.floats(0.6, 9), dimensions=st.sampled_from([2, 3]))
def test_samples_lie_where_keplers_equation_puts_them(e, a, dimensions):
    atom, orbits = Atom(damping=False, dimensions=dimensions), np.linspace(0, 30, 41)
    start = atom.orbit(semi_major_axis=a * atom.bohr_radius, eccentricity=e)
    ds = atoms(atom, None, orbits=orbits, initial=start).compute()
    mean = 2 * np.pi * orbits / a**1.5
    u = newton(lambda u: u + e * np.sin(u) - mean, mean, lambda u: 1 + e * np.cos(u), maxiter=999)
    x = a * np.c_[np.cos(u) + e, np.sqrt(1 - e * e) * np.sin(u)]
    v = np.c_[-np.sin(u), np.sqrt(1 - e * e) * np.cos(u)] / (a**0.5 * (1 + e * np.cos(u)))[:, None]
    np.testing.assert_allclose(ds.x[0, :, :2] / atom.bohr_radius, x, atol=1e-8)
    np.testing.assert_allclose(ds.p[0, :, :2] / atom.scales.momentum, v, atol=1e-6)


@pytest.mark.parametrize("e", [0, 0.9])
def test_the_energy_holds_over_a_million_orbits(e):
    energy, momentum = natural(atoms(FREE, None, orbits=[1e6], e=e), FREE)
    assert abs(energy / -0.5 - 1) < 1e-9
    assert abs(momentum / np.sqrt(1 - e * e) - 1) < 1e-9


@pytest.mark.parametrize("integrator", [Kepler(), AVERAGED])
@pytest.mark.parametrize(("e", "picoseconds"), [(0, 15.562), (0.5, 8.708), (0.8, 1.891)])
def test_without_the_field_an_orbit_collapses_on_time(e, picoseconds, integrator):
    expected = theory.collapse_time(HYDROGEN, eccentricity=e)
    assert expected * 1e12 == pytest.approx(picoseconds, abs=6e-4)
    taus = np.array([0.998, 1.002]) * expected / HYDROGEN.relaxation_time
    ds = atoms(HYDROGEN, None, taus=taus, e=e, integrator=integrator).compute()
    assert ds.red.survival().plunged.values.tolist() == [0, 1]
    assert ds.event_time[0, 1] / expected == pytest.approx(1, abs=3e-4)


@pytest.mark.slow
@CHANGED
@pytest.mark.parametrize(("dimensions", "e"), [(3, 0.5), (2, 0.0)])
def test_a_path_is_scipys_in_the_very_same_field(dimensions, e):
    atom = Atom(dimensions=dimensions)
    scales, field = atom.scales, redxr.ContinuousField(band=np.array([0.3, 6]) * atom.scales.omega)
    # The field is straight between these times.
    knots = (
        np.arange(20 * atom.period * 2.0 ** field.filters().finest) / 2.0 ** field.filters().finest
    )
    push = field.electric(1, 0, knots)[:, :dimensions] * -constants.e / scales.force
    clock, push = knots * scales.omega, push.T.copy()  # or np.interp would copy at each call

    def slope(time, state):
        x, v = state.reshape(2, -1)
        r = np.sqrt(x @ x)
        reaction = scales.reaction * (3 * (x @ v) * x / r**2 - v) / r**3
        pushed = [np.interp(time, clock, each) for each in push]
        return np.concatenate([v, -x / r**3 + reaction + pushed])

    x0, p0 = atom.orbit(eccentricity=e)
    start, times = np.r_[x0 / scales.length, p0 / scales.momentum], clock[::301]
    exact = solve_ivp(slope, times[[0, -1]], start, t_eval=times, rtol=1e-9, atol=1e-10).y.T

    def error(field, steps):
        ds = atoms(
            atom, field, orbits=times / (2 * np.pi), e=e, integrator=Kepler(steps_per_orbit=steps)
        )
        return abs(np.c_[ds.x[0] / scales.length, ds.p[0] / scales.momentum] - exact).max()

    effect = error(None, 32)
    assert effect > 0.05
    assert error(field, 32) < 0.03 * effect
    assert error(field, 512) < 2e-4 * effect


@pytest.mark.parametrize(("e", "harmonics"), RATES)
def test_the_table_of_rates(e, harmonics):
    atom = Atom(z=2)
    rates = theory.orbit_rates(atom, eccentricity=e, harmonics=harmonics)
    units = np.array([atom.hartree, HBAR, atom.hartree**2, atom.hartree * HBAR, HBAR**2])
    np.testing.assert_allclose(rates / units * atom.relaxation_time, RATES[e, harmonics], rtol=1e-4)


def test_the_critical_angular_momentum():
    def critical(energy, atom=HYDROGEN):
        return theory.critical_angular_momentum(atom, energy=energy * atom.hartree) / HBAR

    assert critical(0) == pytest.approx(16 / (5 * np.pi * np.sqrt(3)), abs=1e-5)
    found = [critical(energy) for energy in (-0.5, -0.05, -0.005)]
    assert found == pytest.approx([0.56691, 0.58612, 0.58789], abs=1e-5)
    assert critical(-0.05, Atom(dimensions=2)) == pytest.approx(0.098, abs=1e-3)
    with pytest.raises(ValueError, match="no loss to balance"):
        critical(-0.5, FREE)


def assert_diffuses(energy, momentum, tau, e, expected):
    de, dl = energy + 0.5, momentum - np.sqrt(1 - e * e)
    de, dl = de - de.mean(), dl - dl.mean()
    for product, rate in zip((de * de, de * dl, dl * dl), expected, strict=True):
        assert abs(z_score(product / tau, rate)) < 4


@pytest.mark.parametrize("e", [0.0, 0.5, 0.8])
def test_the_direct_solver_diffuses_at_those_rates(e):
    atom, orbits = Atom(z=0.05), 40
    tau = orbits * atom.period / atom.relaxation_time
    energy, momentum = natural(atoms(atom, orbits=[orbits], e=e, particles=2000), atom)
    assert_diffuses(energy, momentum, tau, e, RATES[e, None][2:])


def drifts(integrator, e, particles, tau=0.002):
    """Each atom's rates of E and L, and their expectation by the trapezoid rule."""
    atom = Atom(z=5)
    ds = atoms(atom, taus=[tau], e=e, particles=particles, integrator=integrator)
    energy, momentum = (each[~np.isnan(each)] for each in natural(ds, atom))
    axes = -0.5 / energy[:1000]
    shapes = np.sqrt((1 - momentum[:1000] ** 2 / axes).clip(0))
    rates = [
        theory.orbit_rates(atom, semi_major_axis=a * atom.bohr_radius, eccentricity=shape)[:2]
        for a, shape in zip(axes, shapes, strict=True)
    ]
    last = np.mean(rates, axis=0) * atom.relaxation_time / [atom.hartree, HBAR]
    changes = np.array([energy + 0.5, momentum - np.sqrt(1 - e * e)])
    return changes / tau, (last + RATES[e, None][:2]) / 2


@pytest.mark.parametrize(
    ("integrator", "particles"),
    [(AVERAGED, 100_000), pytest.param(Kepler(), 40_000, marks=pytest.mark.slow)],
)
def test_an_orbit_drifts_at_those_rates(integrator, particles):
    """Radiation alone would drain the energy at 2.31, which is over five errors away."""
    for rates, expected in zip(*drifts(integrator, 0.5, particles), strict=True):
        assert abs(z_score(rates, expected)) < 4


@CHANGED
@pytest.mark.parametrize("share", [1e-3, 0.1])
@pytest.mark.parametrize(("e", "harmonics"), [(0.0, None), (0.5, 2.5), (0.8, 10.5), (0.8, None)])
def test_the_averaged_solver_diffuses_so_also_within_a_step(e, harmonics, share):
    tau = share * 1e-3 / RATES[e, harmonics][2]
    ds = atoms(taus=[tau], e=e, particles=20_000, integrator=OrbitAveraged(harmonics=harmonics))
    energy, momentum = natural(ds, HYDROGEN)
    assert_diffuses(energy, momentum, tau, e, RATES[e, harmonics][2:])


def test_samples_within_one_averaged_step_are_a_random_walk():
    energy, _ = natural(
        atoms(taus=np.arange(9) * 5e-5, particles=4000, integrator=AVERAGED), HYDROGEN
    )
    covariance = np.cov(np.diff(energy).T) / 5e-5
    assert abs(covariance - np.eye(8)).max() < 4.5 * (2 / 4000) ** 0.5


def test_a_start_near_a_threshold_is_lost_as_a_random_walk_is():
    """By the reflection principle; the drift is negligible over these times."""
    size, gap = 9.95 * HYDROGEN.bohr_radius, (0.5 / 9.95 - 0.05) * HYDROGEN.hartree
    rate = theory.orbit_rates(HYDROGEN, semi_major_axis=size)[2] * HYDROGEN.relaxation_time
    widths, start = np.array([0.5, 1, 2]), HYDROGEN.orbit(semi_major_axis=size)
    ds = atoms(taus=(widths * gap) ** 2 / rate, initial=start, particles=1000, integrator=AVERAGED)
    found = ds.red.survival().compute()
    assert_agree(found.survival, found.survival_error, erf(1 / (widths * 2**0.5)), 0)


def assert_agree(value, error, expected, its_error):
    assert (abs(value - np.array(expected)) < 4 * np.hypot(error, its_error)).all()


@CHANGED
@pytest.mark.parametrize(
    ("atom", "harmonics", "taus", "expected"),
    [
        (HYDROGEN, None, [0.02, 0.05, 0.1, 0.3], [0.971, 0.816, 0.614, 0.288]),
        (Atom(dimensions=2), None, [0.02, 0.05, 0.1], [0.959, 0.772, 0.555]),
        (Atom(ionised_above=-0.005), None, [0.1], [0.672]),
        (HYDROGEN, 1.5, [0.1], [0.353]),
        (HYDROGEN, 10.5, [0.1], [0.745]),
    ],
)
def test_the_table_of_averaged_ensembles(atom, harmonics, taus, expected):
    ds = atoms(atom, taus=taus, particles=6000, integrator=OrbitAveraged(harmonics=harmonics))
    found = ds.red.survival().compute()
    assert_agree(found.survival, found.survival_error, expected, 0.003)
    assert (found.ionised[-1] == 0) == bool(harmonics)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*over the survivors")
@pytest.mark.parametrize("dimensions", [3, 2])
def test_the_two_solvers_agree(dimensions):
    atom, taus = Atom(z=3, dimensions=dimensions), [0.02, 0.05, 0.1]
    runs = [
        atoms(atom, taus=taus, particles=n, integrator=i).compute()
        for n, i in ((800, None), (10_000, AVERAGED))
    ]
    direct, averaged = (
        xr.merge([ds.red.survival(), ds.red.mean_elements("particle")], compat="override")
        for ds in runs
    )
    for name in ("survival", "radius", "angular_momentum", "eccentricity"):
        assert_agree(
            direct[name], direct[f"{name}_error"], averaged[name], averaged[f"{name}_error"].values
        )
    edges = np.array([0, 0.5, 1, 2, 4, 20]) * atom.bohr_radius
    direct, averaged = (ds.isel(time=-1).red.histogram("radius", edges) for ds in runs)
    assert_agree(direct, direct.error, averaged, averaged.error.values)
    if dimensions == 3:
        within = (averaged * np.diff(edges)).cumsum()[:3]
        assert_agree(within, (averaged.error * np.diff(edges))[:3], [0.010, 0.129, 0.558], 0.003)


@pytest.mark.parametrize("integrator", [Kepler(), AVERAGED])
def test_a_path_depends_on_neither_chunks_nor_output_times_nor_neighbours(integrator):
    atom, taus = Atom(z=4, ionised_above=-0.35, plunged_below=0.85), np.linspace(0, 0.012, 13)
    whole = atoms(atom, taus=taus, particles=40, integrator=integrator).compute()
    assert set(np.unique(whole.status)) == {0, 2, 4}
    for ids, times, chunks in (
        (range(40), slice(None), {"particle": 17, "time": 3}),
        (range(1, 40, 9), slice(-1, None), {"particle": 1}),
    ):
        part = atoms(atom, taus=taus[times], particles=ids, integrator=integrator, chunks=chunks)
        xr.testing.assert_equal(part.compute(), whole.isel(particle=ids, time=times))


@pytest.mark.parametrize("integrator", [Kepler(), AVERAGED])
def test_an_atom_ends_at_its_threshold_and_at_the_recorded_time(integrator):
    atom = Atom(z=4, ionised_above=-0.4, plunged_below=0.9)
    ds = atoms(atom, taus=np.linspace(0, 0.01, 2001), particles=30, integrator=integrator).compute()
    energy, momentum = natural(ds, atom)
    lost, end = ds.status.values > 0, ds.event_time[:, -1]
    np.testing.assert_array_equal(lost, end.values[:, None] <= ds.time.values)
    np.testing.assert_array_equal(lost, np.isnan(energy))
    np.testing.assert_array_equal(lost, ds.event_time.notnull())
    last = (np.arange(30), (~lost).sum(axis=1) - 1)
    ionised, plunged = (ds.status[:, -1].values == bit for bit in (2, 4))
    assert min(ionised.sum(), plunged.sum()) > 2
    assert energy[last][ionised] == pytest.approx(-0.4, abs=0.03)
    assert momentum[last][plunged] == pytest.approx(0.9, abs=0.03)


@CHANGED
def test_the_trembling_is_shown_in_a_narrow_band_and_the_start_stays_exact():
    atom, orbits = HYDROGEN, np.linspace(0, 2, 2000)
    field = redxr.ContinuousField(band=np.array([20, 100]) * atom.scales.omega)
    speeds = [
        atoms(atom, field, orbits=orbits, integrator=Kepler(jitter=jitter)).p[0, :, 2]
        / atom.scales.momentum
        for jitter in (None, False)
    ]
    expected = np.sqrt(atom.scales.reaction * (100**2 - 20**2) / (2 * np.pi))
    assert float(speeds[0].diff("time").std()) > 100 * float(speeds[1].diff("time").std())
    assert 0.9 * expected < float(speeds[0].std()) < 3 * expected
    assert abs(speeds[0][0]) < 1e-15


@pytest.mark.parametrize("dimensions", [2, 3])
def test_the_quantum_values(dimensions):
    atom = Atom(z=2, dimensions=dimensions)
    a, state = atom.bohr_radius, theory.equilibrium(atom)

    def mean(power):
        return quad(lambda r: r**power * a * theory.radial_density(atom, r * a), 0, 40)[0]

    assert mean(0) == pytest.approx(1)
    assert mean(1) == pytest.approx(mean_radius(atom) / a) == {2: 0.5, 3: 1.5}[dimensions]
    assert mean(2) == pytest.approx(dimensions * (state.sigma_x / a) ** 2)
    kinetic = dimensions * (state.sigma_p / atom.scales.momentum) ** 2 / 2
    assert kinetic - mean(-1) == pytest.approx(state.energy / atom.hartree) == -kinetic
    expected = {2: [-2, *[-2 / 9] * 3, -2 / 25, -2 / 25], 3: [-1 / 2, *[-1 / 8] * 4, -1 / 18]}
    assert theory.levels(atom, 6) / atom.hartree == pytest.approx(expected[dimensions])
