"""Forces from SciPy's splines, and from arrays of values."""

import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import interpolate

import redxr
from redxr import Force, theory
from redxr.forces.user.splines import spline_from, table_splines
from redxr.systems.oscillator.well.probe import last_time
from tests.support.cli import command
from tests.support.helpers import HBAR, IN_SI, OMEGA, OSC, distance, oscillator, quietly

K = 4 * 0.02 * OSC.mass**2 * OMEGA**3 / HBAR  # the cubic force of β = 0.02
X = np.linspace(-12, 12, 49) * OSC.sigma_x
QUARTIC = oscillator(redxr.Quartic(beta=0.02))
TABLE = Force.from_table(X, potential=K * X**4 / 4)
KINDS = [
    interpolate.CubicSpline,
    interpolate.PchipInterpolator,
    interpolate.Akima1DInterpolator,
    interpolate.InterpolatedUnivariateSpline,
    lambda x, y: interpolate.make_interp_spline(x, y, 5),
    lambda x, y: interpolate.make_interp_spline(x, y, 1),
    lambda x, y: interpolate.PPoly.from_spline(interpolate.splrep(x, y)),
    lambda x, y: interpolate.BPoly.from_power_basis(interpolate.CubicSpline(x, y)),
]


def in_python(force):
    """The force and its potential, without a compilation."""
    return force.function.load(), force.potential.load()


@pytest.mark.parametrize("kind", KINDS)
@given(seed=st.integers(0, 999), spread=st.sampled_from([0, 0.3, 2]))
def test_a_spline_has_scipys_values_and_none_beyond_its_ends(kind, seed, spread):
    random = np.random.default_rng(seed)
    x = np.cumsum(np.exp(spread * random.uniform(-1, 1, 12))) * 1e-9
    spline, places = (
        kind(x, random.normal(size=12)),
        [*random.uniform(x[0], x[-1], 30), *x[[0, -1]]],
    )
    own = spline_from("spline", spline).function()
    for nu in (0, 1):
        expected = spline(places, nu)
        np.testing.assert_allclose(
            [own(at, nu) for at in places], expected, atol=1e-9 * abs(expected).max()
        )
    for at in (x[0] * 0.999, x[-1] * 1.001, np.nan):
        with pytest.raises(ValueError, match="known only from"):
            own(at)


def test_a_spline_goes_on_where_scipy_was_asked_to():
    x, places = np.linspace(1, 3, 21), np.linspace(-4, 7, 38)
    y = np.cos(np.pi * x)
    for spline in (
        interpolate.CubicSpline(x, y, bc_type="periodic"),
        interpolate.InterpolatedUnivariateSpline(x, y, ext="zeros"),
        interpolate.InterpolatedUnivariateSpline(x, y, ext="const"),
    ):
        force, potential = (np.vectorize(each) for each in in_python(Force(spline)))
        np.testing.assert_allclose(force(places), spline(places), atol=1e-12)
        slope = (potential(places + 1e-6) - potential(places - 1e-6)) / 2e-6
        np.testing.assert_allclose(-slope, spline(places), atol=1e-6)
        assert abs(potential(0.0)) < 1e-12


@pytest.mark.parametrize("column", ["force", "potential"])
@pytest.mark.parametrize("outside", ["zero", "linear"])
def test_a_table_goes_on_beyond_its_ends_as_asked(column, outside):
    x = np.array([2.0, 1.5, 0.7, 0, -0.4, -1])
    values = {"force": -(x**3), "potential": x**4 / 4}[column]
    force, potential = in_python(Force.from_table(x, **{column: values}, outside=outside))
    assert (force(1.2), potential(1.2)) == pytest.approx((-(1.2**3), 1.2**4 / 4))
    for end, beyond in ((2, 5), (-1, -3)):
        f, slope = (-(end**3), -3 * end**2) if outside == "linear" else (0, 0)
        height = end**4 / 4 - f * beyond - slope * beyond**2 / 2
        assert force(end + beyond) == pytest.approx(f + slope * beyond)
        assert potential(end + beyond) == pytest.approx(height)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Force.from_table(X), "neither force nor potential"),
        (lambda: Force.from_table(X, force=X[1:]), "49 values and force has 48"),
        (lambda: Force.from_table(abs(X), force=X), "twice"),
        (lambda: Force.from_table(X, force=X * np.nan), "NaN"),
        (lambda: Force.from_table(X, force=X, outside="wrap"), "outside='wrap'"),
        (lambda: Force(interpolate.CubicSpline(X, np.c_[X, X])), "single real"),
        (lambda: oscillator(TABLE, dimensions=2), "x alone"),
    ],
)
def test_a_bad_table_is_refused(make, message):
    with pytest.raises((TypeError, ValueError), match=message):
        make()


@pytest.mark.slow
def test_a_table_runs_saves_and_extends_as_the_force_that_it_samples(tmp_path):
    def run(system, particles):
        field = redxr.VacuumField(n_modes=60, band=(0.7 * OMEGA, 1.6 * OMEGA))
        return quietly(system, field, particles=particles, seed=1, duration=20 * OSC.period)

    run(oscillator(TABLE), 2).red.save(tmp_path)
    again = Force.from_table(X[::-1], potential=(K * X**4 / 4)[::-1])
    stored, built_in = redxr.extend(tmp_path, particles=3, forces=[again]), run(QUARTIC, 3)
    assert distance(stored, built_in) < 1e-6
    np.testing.assert_allclose(stored.red.energy(), built_in.red.energy(), rtol=1e-6)
    np.testing.assert_allclose(oscillator(TABLE).band(), QUARTIC.band(), rtol=1e-6)
    (tmp_path / "run.toml").write_text(
        f'[[forces]]\ntype = "table"\nx = {X.tolist()}\npotential = {(K * X**4 / 4).tolist()}'
    )
    result = command("run", tmp_path / "run.toml", "--dry-run")
    assert "Force(spline, potential=spline)" in result.output


def test_theory_takes_a_table_that_holds_the_state_and_no_other():
    short = oscillator(Force(None, potential=interpolate.CubicSpline(X[18:31], 0 * X[18:31])))
    for find in (theory.equilibrium, theory.weak_damping):
        assert find(oscillator(TABLE)).energy / find(QUARTIC).energy == pytest.approx(1, abs=1e-4)
        with pytest.raises(ValueError, match="not bound|range in which the potential is known"):
            find(short)


def test_a_table_away_from_the_origin_sets_the_scales():
    x = np.linspace(20, 40, 9) * OSC.sigma_x
    well = Force.from_table(x, force=-OSC.mass * OMEGA**2 * (x - x[4]))
    assert oscillator(well, omega0=0).scales.omega == pytest.approx(OMEGA, rel=0.1)


def test_a_table_far_shorter_than_the_ground_state_holds_a_small_motion():
    x, start = X / 240, (0.04 * OSC.sigma_x, 0)
    force = Force.from_table(x, force=-0.21 * OSC.mass * OMEGA**2 * x)
    ds = quietly(oscillator(force), None, initial=start, times=[OSC.period])
    assert json.loads(ds.model.item())["profile"]["lines"][0][0] / OMEGA == pytest.approx(1.1)


def test_the_survey_finds_where_a_table_of_times_ends():
    pulse = np.zeros(50)
    law = Force(lambda t: pulse[int(t * OMEGA)]).law(OSC.scales, 1)
    assert 49.99 < last_time([law]) < 50


def test_a_big_endian_table_is_read_like_any_other():
    table = np.array([1.5, 2.5], ">f8")
    law = Force(lambda x: table[1]).law(IN_SI, 1)
    assert law.force((0.0, 0.0, 0.0), (0.0, 0.0, 0.0), 0.0, law.parameters)[0] == 2.5


def gaussian_well(x):
    return -np.exp(-((x / 2e-8) ** 2))


COARSE = np.linspace(-8e-8, 8e-8, 33)
UNION = np.union1d(COARSE, np.linspace(-2e-8, 2e-8, 41))  # some differ only by rounding


@pytest.mark.parametrize(("name", "error"), [("potential", 1e-5), ("force", 3e-4)])
@pytest.mark.parametrize(
    ("x", "precision"),
    [
        (UNION, float),
        (np.union1d(COARSE, COARSE.astype(np.float32)), np.float32),
        (np.union1d(COARSE, COARSE[13] + np.array([1e-17, 2e-17])), float),
        (np.union1d(COARSE, [1e-300, np.nextafter(COARSE[-1], 1)]), float),
    ],
)
def test_places_that_nearly_coincide_do_not_bend_the_spline(x, precision, name, error):
    columns = {"force": None, "potential": None, name: gaussian_well(x).astype(precision)}
    pieces = table_splines(x, **columns, outside="stop")[name == "potential"].pieces
    between = np.linspace(x[0], x[-1], 999)
    assert abs(pieces(between) - gaussian_well(between)).max() < error
    assert (pieces.x[0], pieces.x[-1]) == (x[0], x[-1])


def test_a_high_wall_does_not_hide_a_repeated_place():
    x = np.linspace(0.3, 3, 200)
    x = np.union1d(x, np.nextafter(x[80], 9))
    pieces = table_splines(x, None, x**-12 - 2 * x**-6, "stop")[1].pieces
    between = np.linspace(1, 3, 999)
    assert abs(pieces(between) - (between**-12 - 2 * between**-6)).max() < 1e-7


def test_close_places_that_resolve_a_narrow_bump_are_kept():
    x = np.union1d(COARSE, np.linspace(-2e-11, 2e-11, 201))
    values = gaussian_well(x) + np.exp(-((x / 2e-12) ** 2))
    np.testing.assert_array_equal(table_splines(x, None, values, "stop")[1].pieces.x, x)


@pytest.mark.parametrize("place", [13, -1])
def test_a_jump_between_close_places_is_refused(place):
    x = np.union1d(COARSE, COARSE[place] + 1e-15)
    with pytest.raises(ValueError, match="nearly coincide, and force differs"):
        Force.from_table(x, force=gaussian_well(x) + 0.01 * (x > COARSE[place]))


@pytest.mark.parametrize("kind", KINDS[:4])
def test_a_spline_through_two_roundings_of_one_place_is_refused(kind):
    with pytest.raises(ValueError, match="differ only by rounding"):
        Force(kind(UNION, gaussian_well(UNION)))
