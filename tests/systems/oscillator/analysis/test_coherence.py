"""g₁, coherence times and spectra."""

import numpy as np
import pytest
from scipy import signal

import redxr
from redxr import simulate
from tests.support.helpers import FIELD, OMEGA, OSC, oscillator

LONG = redxr.VacuumField(n_modes=20_000)
BAND = np.diff(OSC.band()).item()


@pytest.mark.parametrize(
    ("periods", "variables"), [(1 / 4, "x"), (1.3, "x"), (1, ("x", "p")), (17.7, ("x", "p"))]
)
def test_the_particles_coherence_time_is_two_over_gamma(periods, variables):
    ds = simulate(
        OSC, LONG, particles=16, seed=1, sample_every=periods * OSC.period, variables=variables
    )
    found = ds.red.coherence_time().compute()
    assert found.error < 0.025 * found
    assert abs(found - 2 / OSC.linewidth) < 4 * found.error


def test_the_fields_is_the_sincs_and_the_papers_formula_has_its_own_name():
    ds = simulate(OSC, LONG, seed=1, sample_every=OSC.period / 4, variables="field")
    assert float(ds.red.coherence_time("field")) * BAND == pytest.approx(4.40, rel=0.03)
    assert float(ds.red.modulation_time()) * BAND == pytest.approx(4 * np.pi)


@pytest.mark.parametrize("chunks", [None, {"time": 77_777}])
def test_g1_equals_the_direct_products_of_the_analytic_signal(chunks):
    ds = simulate(OSC, LONG, seed=1, sample_every=OSC.period / 3, initial="steady", chunks=chunks)
    g1, z = ds.red.autocorrelation().values, signal.hilbert(ds.x.values[0]).conj()
    for lag in (1, 2, 100, 1501, 7000):
        assert abs(g1[lag] - np.mean(z[lag:] * z[:-lag].conj()) / np.mean(abs(z) ** 2)) < 1e-3


@pytest.mark.parametrize(
    ("periods", "variables"), [(1 / 5, "x"), (0.7, "x"), (1.3, "x"), (3.3, ("x", "p"))]
)
def test_the_spectrum_obeys_parseval_and_is_the_lorentzian(periods, variables):
    ds = simulate(
        OSC,
        redxr.VacuumField(n_modes=4000),
        particles=40,
        seed=1,
        initial="steady",
        sample_every=periods * OSC.period,
        variables=variables,
    ).compute()
    density = ds.red.spectrum()
    total = density.integrate("omega")
    assert float(total / (ds.x**2).mean()) == pytest.approx(1, abs=2e-3)
    share = (density.cumulative_integrate("omega") / total).interp(
        omega=OMEGA + OSC.linewidth * np.array([-0.5, 0, 0.5])
    )
    # 40 particles with 57 modes each in the line.
    np.testing.assert_allclose(share, [0.25, 0.5, 0.75], atol=4 * 0.5 / (40 * 57) ** 0.5)


@pytest.mark.parametrize(
    ("ds", "var", "words"),
    [
        (simulate(OSC, FIELD, seed=1), "x", "too short.*duration of at least 7.98e-12 s"),
        (simulate(OSC, FIELD, seed=1, sample_every=1e-15), "x", "too short"),
        (simulate(OSC, LONG, seed=1, sample_every=4e-13), "x", "too coarse.*sample_every=1.12e-13"),
        (
            simulate(OSC, FIELD, sample_every=OSC.period, variables="field"),
            "field",
            "too coarse.*sample_every=",
        ),
        (simulate(OSC, LONG, seed=1, times=np.geomspace(1e-12, 9e-11, 5000)), "x", "evenly spaced"),
        (simulate(oscillator(damping=False), LONG, sample_every=1e-14), "x", "damping"),
    ],
)
def test_a_record_that_cannot_tell_says_what_is_needed(ds, var, words):
    with pytest.raises(ValueError, match=words):
        ds.red.coherence_time(var)


def test_a_coherent_drive_gives_no_number():
    system = oscillator(redxr.Drive(omega=OMEGA, amplitude=1e7))
    ds = simulate(system, redxr.VacuumField(), seed=1, sample_every=1.01e-14)
    with pytest.warns(redxr.ValidityWarning, match="not at all"):
        assert np.isnan(ds.red.coherence_time().values)


def test_a_short_record_warns_of_how_much_it_widens_the_line():
    field = redxr.VacuumField(n_modes=1000, directions="averaged")
    sampling = {"duration": 4 * OSC.transient_time, "sample_every": OSC.transient_time / 100}
    ds = redxr.simulate(OSC, field, particles=300, seed=1, initial="steady", **sampling)
    with pytest.warns(redxr.ValidityWarning, match="widens the spectrum's line by about 25%"):
        density = ds.red.spectrum().compute()
    offset = abs(density.omega - OSC.omega0) / OSC.linewidth
    lorentzian = OSC.sigma_x**2 / (2 * np.pi * OSC.linewidth * offset**2)
    wings = (density / lorentzian).where((offset > 15) & (offset < 60)).mean()
    assert float(wings) == pytest.approx(1.25, abs=0.05)
