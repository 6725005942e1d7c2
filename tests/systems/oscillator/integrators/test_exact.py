"""The closed form, against SciPy and the expectation of the finite set of modes."""

import numpy as np
import pytest
from scipy import constants

import redxr
from redxr import theory
from redxr.systems.oscillator.integrators.mode_sums import AcrossLanes
from tests.support.helpers import (
    FIELD,
    GROUND,
    OMEGA,
    OSC,
    broad,
    distance,
    oscillator,
    quietly,
    scipy_path,
    tesla,
    z_score,
)

FEW = redxr.VacuumField(n_modes=40)
TIMES = np.array([0, 0.3, 4.1, 12.0]) * OSC.period
TWO_BANDS = [(0.7 * OMEGA, 0.9 * OMEGA), (1.2 * OMEGA, 1.4 * OMEGA)]
VARIABLES = ("x", "p", "field")


def test_the_papers_scales():
    found = [OSC.linewidth, OSC.sigma_x, OSC.sigma_p, OSC.transient_time, np.diff(OSC.band())[0]]
    expected = [6.266425e12, 7.608142e-9, 6.930548e-27, 3.191613e-13, 0.137861e16]
    np.testing.assert_allclose(found, expected, rtol=3e-6)


@pytest.mark.parametrize(
    "system",
    [
        OSC,
        oscillator(damping=False),
        oscillator(charge=-constants.e, dimensions=3),
        oscillator(tesla(0.6), dimensions=2),
        oscillator(tesla(-0.6), dimensions=3, damping=False),
        oscillator(tesla(1.0), dimensions=3, omega0=0),
    ],
)
def test_paths_equal_scipys(system):
    axes = np.arange(1, system.dimensions + 1)
    start = (0.7 * system.sigma_x * axes, -system.sigma_p / axes)
    initial = tuple(part.squeeze() for part in start)
    ds = quietly(system, FEW, particles=2, seed=3, times=TIMES, initial=initial)
    assert distance(ds.sel(particle=1), scipy_path(ds, 1, system, start=start), system) < 1e-6


def test_a_path_in_the_papers_field_equals_scipys_through_the_transient():
    ds = redxr.simulate(OSC, FIELD, seed=1, times=np.linspace(0, 150, 7) * OSC.period)
    assert distance(ds.sel(particle=0), scipy_path(ds, 0, OSC)) < 1e-6
    assert abs(ds.x).max() > 0.05 * OSC.sigma_x


@pytest.mark.parametrize("damping", [True, False])
@pytest.mark.parametrize("omega", [0, 0.8 * OMEGA, OMEGA])
def test_a_drive(damping, omega):
    system = oscillator(redxr.Drive(omega=omega, amplitude=3e7, phase=0.4), damping=damping)
    ds = redxr.simulate(system, None, times=TIMES)

    def light(r, v, t):
        return system.charge * 3e7 * np.cos(omega * t - 0.4) * np.eye(3)[0]

    assert distance(ds.sel(particle=0), scipy_path(ds, 0, system, light=light)) < 1e-6
    assert abs(ds.x).max() > 0.01 * OSC.sigma_x


def test_a_mode_exactly_on_an_undamped_resonance():
    system = oscillator(damping=False)
    field = redxr.VacuumField(n_modes=30, band=(OMEGA, 1.1 * OMEGA))
    ds = quietly(system, field, seed=1, times=TIMES)
    assert float(ds.red.modes(0).omega[0]) == OMEGA
    assert distance(ds.sel(particle=0), scipy_path(ds, 0, system)) < 1e-6


@pytest.mark.parametrize("system", [OSC, oscillator(tesla(0.5), dimensions=3, damping=False)])
@pytest.mark.parametrize("regular", [True, False])
def test_dot_products_the_matrix_and_the_fft_agree(system, regular):
    times = np.arange(70_000) * OSC.period / 20
    times = times if regular else times + np.sin(np.arange(times.size)) ** 2 * OSC.period / 50

    def run(some):
        return quietly(system, FIELD, particles=2, seed=5, times=some, variables=("x", "p"))

    by_fft = run(times).compute()
    for picks in (slice(5, None, 3001), slice(-1, None)):
        assert distance(by_fft.isel(time=picks), run(times[picks])) < 1e-8


@pytest.mark.parametrize(
    ("system", "field"),
    [
        (OSC, FIELD),
        (oscillator(dimensions=3), FIELD),
        (oscillator(tesla(0.5), dimensions=3, damping=False), FIELD),
        (oscillator(tesla(0.5), dimensions=2), redxr.VacuumField(n_modes=400, band=TWO_BANDS)),
        (redxr.Oscillator(mass=constants.m_e), FIELD),
    ],
)
def test_sums_across_the_lanes_equal_the_matrix(system, field, monkeypatch):
    calls, add = [], AcrossLanes.add
    monkeypatch.setattr(AcrossLanes, "add", lambda *given: calls.append(add(*given)))

    def run(times):
        return quietly(system, field, particles=45, seed=5, times=times, variables=VARIABLES)

    times = np.arange(1365 + 700) * 1.37 * OSC.period * system.mass / OSC.mass
    picks = [0, 1, 682, 1364, 1365, 1800, 2064]
    by_matrix = run(times[picks]).compute()
    assert not calls
    by_lanes = run(times).compute().isel(time=picks)
    assert calls
    for name in VARIABLES:
        assert abs(by_lanes[name] - by_matrix[name]).max() < 2e-11 * abs(by_matrix[name]).max()


@pytest.mark.parametrize(
    ("n_modes", "duration", "x2", "p2", "energy"),
    [
        (50, 2.22970e-13, 0.72901, 0.72905, 0.72903),
        (100, 4.50490e-13, 0.93926, 0.93913, 0.93920),
        (200, 9.05531e-13, 0.98495, 0.98501, 0.98498),
        (500, 2.27065e-12, 0.99515, 0.99522, 0.99518),
        (2000, 9.09626e-12, 0.99662, 0.99669, 0.99665),
        (20_000, 9.10036e-11, 0.99707, 0.99713, 0.99710),
    ],
)
def test_the_ensemble_meets_the_finite_bands_expectation(n_modes, duration, x2, p2, energy):
    field = redxr.VacuumField(n_modes=n_modes)
    ds = quietly(OSC, field, particles=min(1e8 // n_modes, 2e5), seed=1)
    assert float(ds.time[0]) / duration == pytest.approx(1, rel=1e-5)
    expected, found = ds.red.expectation().isel(time=0), ds.red.moments().compute()
    ratios = [(expected.sigma_x / OSC.sigma_x) ** 2, (expected.sigma_p / OSC.sigma_p) ** 2]
    np.testing.assert_allclose([*ratios, expected.energy / GROUND], [x2, p2, energy], atol=1e-5)
    for name in ("sigma_x", "sigma_p", "uncertainty_product", "energy", "excess_kurtosis"):
        assert z_score(found, name, expected[name].values) < 4


@pytest.mark.parametrize(
    ("options", "kurtosis"),
    [
        ({}, -0.105),
        ({"amplitudes": "gaussian"}, 0.084),
        ({"directions": "averaged"}, -0.211),
        ({"directions": "averaged", "amplitudes": "gaussian"}, 0),
    ],
)
def test_the_kurtosis_of_each_kind_of_field(options, kurtosis):
    ds = redxr.simulate(OSC, redxr.VacuumField(n_modes=500, **options), particles=1e5, seed=2)
    assert ds.red.expectation().excess_kurtosis.item() == pytest.approx(kurtosis, abs=1e-3)
    found = ds.red.moments().compute()
    assert z_score(found, "excess_kurtosis", kurtosis) < 4
    assert z_score(found, "energy", 0.99518 * GROUND) < 4


@pytest.mark.parametrize(
    "options", [{"sampling": "spherical", "n_modes": 300}, {"sampling": "cubic", "n_modes": 9000}]
)
def test_grids_of_directions_meet_their_expectation(options):
    system = broad()
    field = redxr.VacuumField(band=system.band(60), **options)
    ds = quietly(system, field, particles=4000, seed=1, initial="steady", times=[0])
    expected = ds.red.expectation().energy.item()
    assert z_score(ds.red.moments().compute(), "energy", expected) < 4


def test_a_box_whose_degenerate_modes_bias_the_energy_says_so():
    system = broad()
    field = redxr.VacuumField(n_modes=9000, band=system.band(60), sampling="cubic")
    assert theory.expectation(system, field).energy / GROUND > 1.2
    with pytest.warns(redxr.ValidityWarning, match="density of modes = 0.2"):
        redxr.simulate(system, field)


def test_undamped_energy_grows_as_gamma_t():
    times = np.array([2, 4, 10]) / OSC.linewidth
    ds = redxr.simulate(
        oscillator(damping=False), redxr.VacuumField(), particles=2e4, seed=1, times=times
    )
    expected = ds.red.expectation().energy.values
    np.testing.assert_allclose(expected / GROUND, [1.993, 3.992, 9.989], atol=3e-3)
    assert z_score(ds.red.moments("particle").compute(), "energy", expected) < 4


def test_a_real_electron_reaches_the_ground_state():
    system = redxr.Oscillator(mass=constants.m_e)
    found = redxr.simulate(system, FIELD, particles=5e4, seed=1).red.moments().compute()
    assert z_score(found, "energy", 0.99518 * GROUND) < 4


@pytest.mark.parametrize("boyer", [False, True])
def test_the_steady_state_is_each_modes_response(boyer):
    ds = redxr.simulate(
        OSC, FIELD, seed=1, times=TIMES, initial="steady", integrator=redxr.Exact(boyer=boyer)
    )
    modes, gamma = ds.red.modes(0), OSC.linewidth / OMEGA**2
    omega = modes.omega
    response = OMEGA**2 - omega**2 - 1j * gamma * omega * (omega if boyer else OMEGA) ** 2
    drive = modes.amplitude * modes.polarization.sel(axis="x") * OSC.charge / OSC.mass
    x = drive * np.exp(1j * (modes.phase - omega * ds.time)) / response
    path = {"x": x.sum("mode").real, "p": (-1j * OSC.mass * omega * x).sum("mode").real}
    assert distance(ds.sel(particle=0), path) < 1e-8


def test_shared_directions_scatter_from_seed_to_seed():
    field = redxr.VacuumField(n_modes=500, directions="shared")
    runs = redxr.sweep(
        lambda draw: redxr.simulate(OSC, field, particles=1000, seed=draw), draw=range(60)
    )
    found = runs.red.moments().compute()
    scatter = float(found.energy.std(ddof=1)) / GROUND
    assert scatter == pytest.approx(0.17, rel=4 / (2 * 59) ** 0.5)
    assert float(found.energy_error.mean()) / GROUND == pytest.approx(0.17, rel=0.1)
