"""An atom whose ordinary step would fail is refined or marked, and is never a false result."""

import numpy as np
import pytest
import xarray as xr
from scipy.integrate import solve_ivp
from scipy.interpolate import CubicSpline

import redxr
from redxr import Atom, Kepler, ValidityWarning
from redxr.systems.atom import integrators
from tests.support.atoms import AVERAGED, FIELD, atoms

CHANGED = pytest.mark.filterwarnings("ignore:(?s).*changes the physics")
DIVERGED, IONISED, PLUNGED = 1, 2, 4
HEAVY = Atom(z=13)


def one_passage(atom, momentum, steps, particles):
    """A run that falls in from r = 1/2 with E = −1/2, and SciPy's last x and v in the same field.

    These are NaN where SciPy's electron reaches the nucleus.
    """
    scales, axes, end = atom.scales, atom.dimensions, 0.35
    field = redxr.ContinuousField(band=np.array([0.01, 15]) * scales.omega)
    x0 = np.array([0.5, 0, 0])[:axes]
    v0 = np.array([-np.sqrt(3 - 4 * momentum**2), 2 * momentum, 0])[:axes]
    ds = redxr.simulate(
        atom,
        field,
        particles=particles,
        seed=1,
        initial=(x0 * scales.length, v0 * scales.momentum),
        times=[end / scales.omega],
        integrator=Kepler(steps_per_orbit=steps),
    ).compute()
    clock = np.linspace(0, end, 400)
    electric = atom.completed_field(field).electrics(
        1, np.arange(particles), clock / scales.omega, axes
    )

    def slope(time, state, push):
        x, v = state.reshape(2, -1)
        r = np.sqrt(x @ x)
        reaction = atom.damping * scales.reaction * (3 * (x @ v) * x / r**2 - v) / r**3
        return np.r_[v, -x / r**3 + reaction + push(time)]

    def hits_nucleus(time, state, push):
        return np.linalg.norm(state[:axes]) - 1e-4

    hits_nucleus.terminal = True
    options = {"method": "DOP853", "rtol": 1e-9, "atol": 1e-11, "events": hits_nucleus}
    ends = []
    for each in electric * scales.charge / scales.force:
        path = solve_ivp(
            slope, (0, end), np.r_[x0, v0], args=(CubicSpline(clock, each),), **options
        )
        ends.append(path.y[:, -1] * (np.nan if path.status else 1))
    return ds, np.array(ends)


@CHANGED
@pytest.mark.parametrize(
    ("dimensions", "damping", "momentum"), [(3, False, 0.15), (2, False, 0.1), (3, True, 0.24)]
)
def test_a_passage_as_close_as_the_trembling_is_scipys(dimensions, damping, momentum):
    atom = Atom(z=13, dimensions=dimensions, damping=damping, plunged_below=0.01)
    # Ordinary steps take the damping at q and not at q + ξ, which more steps do not mend.
    for steps, tolerance in ((32, 0.05), (512, 0.01 if damping else 1e-4)):
        ds, expected = one_passage(atom, momentum, steps, 4)
        assert not ds.status.any()
        found = np.c_[ds.x[:, 0] / atom.scales.length, ds.p[:, 0] / atom.scales.momentum]
        np.testing.assert_allclose(found, expected, atol=tolerance)


@CHANGED
def test_an_electron_that_radiation_pulls_into_the_nucleus_is_not_called_ionised():
    ds, expected = one_passage(Atom(z=13, dimensions=2, plunged_below=0.01), 0.1, 32, 6)
    assert np.isnan(expected).all()
    assert (ds.status == PLUNGED).all()


@pytest.mark.filterwarnings("ignore:(?s).*biases its drift")
@pytest.mark.parametrize(
    ("atom", "field", "steps", "unlucky"),
    [
        (HEAVY, FIELD, 32, [173, 1241, 2318]),
        (HEAVY, FIELD, 8, [13, 88, 161]),
        (Atom(z=13, dimensions=2, damping=False), FIELD, 32, [38, 292, 775]),
        (HEAVY, redxr.ContinuousField(temperature=1e7), 32, [983, 1409]),
    ],
)
def test_no_atom_runs_away_or_ends_outside_the_run(atom, field, steps, unlucky):
    """An ordinary step would fling the `unlucky` ones far out, or back in time."""
    options = {"taus": np.linspace(0, 2e-3, 401), "integrator": Kepler(steps_per_orbit=steps)}
    groups = [range(40, 80), *(range(each, each + 1) for each in unlucky)]
    runs = [atoms(atom, field, e=0.98, particles=ids, **options).compute() for ids in groups]
    ds = xr.concat(runs, "particle")
    assert set(np.unique(ds.status)) == {0, IONISED, PLUNGED}
    # A bound electron is within twice the semi-major axis of 10, and a free one is soon found out.
    assert np.nanmax(np.linalg.norm(ds.x, axis=-1)) < 25 * atom.bohr_radius
    ends = ds.event_time[:, -1].fillna(np.inf)
    np.testing.assert_array_equal(ds.status > 0, ends.values[:, None] <= ds.time.values)
    np.testing.assert_array_equal(ds.status > 0, ds.x.isnull().any("axis"))
    assert ends.min() > 0.4 * atom.period  # the first perihelion is near half a period


def test_a_close_passage_depends_on_neither_chunks_nor_output_times_nor_neighbours():
    orbits = np.r_[0.5 + np.linspace(-0.004, 0.004, 40), 1, 3]
    whole = atoms(HEAVY, orbits=orbits, e=0.96, particles=20).compute()
    assert (np.linalg.norm(whole.x, axis=-1) < 0.05 * HEAVY.bohr_radius).sum() > 50
    for ids, times, chunks in (
        (range(20), slice(None), {"particle": 17, "time": 1}),
        (range(1, 20, 3), slice(-2, None), {"particle": 1}),
    ):
        part = atoms(HEAVY, orbits=orbits[times], e=0.96, particles=ids, chunks=chunks)
        xr.testing.assert_equal(part.compute(), whole.isel(particle=ids, time=times))


def test_an_atom_that_no_step_can_follow_is_neither_a_survivor_nor_an_event():
    atom = Atom(z=13, plunged_below=0.01)  # whose band reaches too far to be resolved
    with pytest.warns(ValidityWarning, match="diverged.*raise plunged_below"):
        ds = atoms(atom, orbits=[0.25, 1], e=0.96, particles=40).compute()
    failed = ds.status[:, -1] == DIVERGED
    assert 0 < failed.sum() < 40
    assert ds.x[failed, -1].isnull().all()
    np.testing.assert_allclose(ds.event_time[failed, -1] / atom.period, 0.75, atol=0.26)
    with pytest.warns(ValidityWarning, match="neither lost nor surviving"):
        assert ds.red.survival().particles[-1] == 40 - failed.sum()


def test_an_averaged_step_that_is_too_long_is_marked(monkeypatch):
    monkeypatch.setattr(integrators, "_NOISE_SHARE", 0.3)
    monkeypatch.setattr(integrators, "_DRIFT_SHARE", 0.3)
    with pytest.warns(ValidityWarning, match="diverged"):
        ds = atoms(taus=np.linspace(0, 1, 50), particles=200, integrator=AVERAGED).compute()
    assert (ds.status == DIVERGED).any()
    np.testing.assert_array_equal(ds.status > 0, ds.energy.isnull())
    assert ds.angular_momentum.min() > 0
