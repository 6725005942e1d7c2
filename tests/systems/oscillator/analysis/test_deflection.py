"""The Stern–Gerlach kick, its distribution and its picture."""

import re
from dataclasses import replace

import dask
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import constants

import redxr
from redxr import simulate, theory
from tests.support.helpers import HBAR, OSC, oscillator, tesla

PLANAR = oscillator(dimensions=2)
FIELD = redxr.VacuumField(n_modes=500, amplitudes="gaussian", directions="averaged")
# γT, the variance over ħ², and the share within ±ħ/4.
EXACT = [(0.1, 0.48374, 0.39845), (3, 0.22775, 0.50064), (20, 0.04750, 0.76820)]


def flight(length, samples, particles=4, system=PLANAR, field=FIELD, **others):
    times = np.linspace(0, length / OSC.linewidth, samples)
    return simulate(
        system, field, particles=particles, seed=1, times=times, initial="steady", **others
    )


def is_near(values, expected):
    return abs(values.mean() - expected) < 4 * values.std() / values.size**0.5


@pytest.mark.parametrize(("length", "variance", "share"), EXACT)
def test_the_kicks_have_the_exact_variance_and_share(length, variance, share):
    ds = flight(length, 9 + int(4 * length), 6000, field=replace(FIELD, n_modes=900))
    unit = OSC.charge / (2 * OSC.mass) * 7.0 * HBAR * length / OSC.linewidth
    kicks = ds.red.deflection(7.0).values / unit
    assert is_near(kicks**2, variance)
    assert is_near(abs(kicks) < 0.25, share)


@pytest.mark.parametrize(("length", "variance", "share"), EXACT)
def test_the_classical_density_has_them_too_and_one_peak(length, variance, share):
    values = np.linspace(-12, 12, 24001)
    density = HBAR * theory.angular_momentum_density(
        PLANAR, FIELD, values * HBAR, duration=length / OSC.linewidth
    )
    inside = abs(values) < 0.2505
    assert np.trapezoid(density * values**2, values) == pytest.approx(variance, abs=2e-5)
    assert np.trapezoid(density[inside], values[inside]) == pytest.approx(share, abs=2e-5)
    assert np.diff(density[values >= 0]).max() < 1e-12


@given(
    gaps=st.lists(st.floats(1e-16, 1e-14), min_size=1, max_size=6),
    gradient=st.floats(-1e3, 1e3),
    sign=st.sampled_from([1, -1]),
)
def test_it_is_numpys_trapezoid_sum_in_any_chunks(gaps, gradient, sign):
    system, times = replace(PLANAR, charge=sign * OSC.charge), np.cumsum([1e-15, *gaps])
    ds = simulate(system, FIELD, particles=3, seed=1, times=times, initial="steady").compute()
    x, p = ds.x.values, ds.p.values
    integral = np.trapezoid(x[..., 0] * p[..., 1] - x[..., 1] * p[..., 0], times)
    expected = system.charge / (2 * system.mass) * gradient * integral
    found = ds.chunk(particle=2, time=2).red.deflection(gradient)
    np.testing.assert_allclose(found, expected, rtol=1e-9, atol=1e-60)


def test_it_is_lazy_takes_units_and_keeps_a_sweep():
    with dask.config.set(scheduler=pytest.fail):
        swept = redxr.sweep(lambda length: flight(length, 9), length=[0.1, 0.5])
        kicks = swept.red.deflection("2 T/cm")
    assert (kicks.dims, kicks.attrs["units"]) == (("length", "particle"), "kg m/s")
    np.testing.assert_allclose(kicks.sel(length=0.5), flight(0.5, 9).red.deflection(200), rtol=1e-9)


def test_a_missing_sample_leaves_no_kick():
    ds = flight(0.1, 5).compute()
    ds.x[1, 2] = np.nan
    assert ds.red.deflection(1).isnull().values.tolist() == [False, True, False, False]


def test_coarse_samples_are_warned_of_where_they_change_the_variance():
    ds = flight(10, 81, 1000).compute()
    with pytest.warns(redxr.ValidityWarning, match="do not resolve L_z.*sample_every="):
        coarse = ds.isel(time=slice(None, None, 20)).red.deflection(1)
    assert coarse.var() > 1.2 * ds.red.deflection(1).var()
    with pytest.warns(redxr.ValidityWarning, match="do not resolve L_z"):  # it now oscillates
        flight(
            0.1, 9, 1, replace(PLANAR, forces=[tesla(0.5)]), replace(FIELD, n_modes=2000)
        ).red.deflection(1)


@pytest.mark.parametrize(("length", "field"), [(7, redxr.VacuumField(n_modes=500)), (14, FIELD)])
@pytest.mark.slow
def test_the_bias_of_few_modes_is_foretold(length, field):
    ds = flight(length, 1 + 3 * length, 12_000, field=field)
    with pytest.warns(redxr.ValidityWarning, match="raise n_modes") as caught:
        kicks = ds.red.deflection(1).values
    bias = float(re.search(r"about (\S+)%", str(caught[0].message))[1]) / 100
    kicks = kicks / (OSC.charge / (2 * OSC.mass) * HBAR * length / OSC.linewidth)
    assert is_near(kicks**2, (1 + bias) * (length - 1 + np.exp(-length)) / length**2)


@pytest.mark.parametrize(
    ("select", "gradient", "message"),
    [
        ({"time": 0}, 1, "has 1 time"),
        ({"time": [2, 1]}, 1, "rising times"),
        ({"axis": 0}, 1, "all axes"),
        ({}, "1 T", "gradient"),
        ({}, np.nan, "gradient"),
    ],
)
def test_what_has_no_kick_is_refused(select, gradient, message):
    with pytest.raises(ValueError, match=message):
        flight(0.1, 3).isel(select).red.deflection(gradient)


def test_the_screen_shows_the_kicks_beside_the_spots():
    system = replace(PLANAR, charge=-OSC.charge)
    ds = flight(1, 9, 300, system, replace(FIELD, polarization="rotating")).compute()
    lines = [a for a in ds.red.plot.deflection(3.0) if hasattr(a, "get_xdata")]
    dots = next(line.get_xdata() for line in lines if line.get_marker() == ".")
    assert is_near(dots, -0.5)
    curve = next(line for line in lines if line.get_label() == "classical theory")
    x, y = curve.get_data()
    assert np.trapezoid(x * y, x) == pytest.approx(-0.5, abs=0.02)  # the axis cuts off a tail
    spots = [list(line.get_xdata()) for line in lines if line.get_color() == "black"]
    assert spots == [[0], [-1, 1]]


def test_beside_a_mirror_the_kicks_follow_its_lines():
    electron = oscillator(dimensions=2, mass=constants.m_e)

    def kicks(normal, particles):
        mirror = redxr.Mirror(distance=0.2 * constants.c / electron.omega0, normal=normal)
        times = np.linspace(0, 3 / theory.mirror_line(electron, mirror).width.max(), 21)
        field = replace(FIELD, n_modes=2000, boundary=mirror)
        ds = simulate(electron, field, particles=particles, seed=1, initial="steady", times=times)
        return ds.red.deflection(1) / (electron.charge / (2 * electron.mass) * HBAR * times[-1])

    assert is_near(kicks("z", 2000).values ** 2, EXACT[1][1])
    with pytest.warns(redxr.ValidityWarning, match="do not resolve L_z"):
        kicks("x", 1)  # the two axes' lines lie far apart


def test_a_short_flight_from_rest_needs_samples_too():
    times = np.linspace(0, 0.1 / OSC.linewidth, 11)
    ds = simulate(PLANAR, FIELD, particles=500, seed=1, times=times).compute()
    with pytest.warns(redxr.ValidityWarning, match="do not resolve L_z"):
        coarse = ds.isel(time=[0, -1]).red.deflection(1)
    assert coarse.var() > 1.15 * ds.red.deflection(1).var()


def test_coarse_samples_do_where_l_z_hardly_changes():
    free, span = replace(PLANAR, damping=False), 10 / OSC.linewidth
    start = ((2 * OSC.sigma_x, 0), (0, OSC.sigma_p))
    kick = simulate(free, None, initial=start, times=[0, span]).red.deflection(1).values[0]
    assert kick / (OSC.charge / (2 * OSC.mass) * HBAR * span) == pytest.approx(1)
    weak, field = replace(PLANAR, forces=[tesla(0.1)]), replace(FIELD, n_modes=2000)
    ds = flight(0.02, 201, 50, weak, field).compute()
    fine, coarse = ds.red.deflection(1), ds.isel(time=slice(None, None, 50)).red.deflection(1)
    assert (coarse - fine).var() < 0.005 * fine.var()
