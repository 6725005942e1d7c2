"""A beam through slits, as a user runs it."""

import pickle

import dask
import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from scipy import constants, integrate

import redxr
from tests.support.cli import command

W, D = 62e-9, 272e-9
BEAM = redxr.Beam(energy="600 eV")
KICK = np.sqrt(constants.alpha) * constants.hbar / W


def field(open="both", **options):
    return redxr.VacuumField(boundary=redxr.Slits(width=W, separation=D, open=open), **options)


def run(open="both", particles=2000, **options):
    return redxr.simulate(BEAM, field(open), particles=particles, seed=1, **options)


@pytest.mark.parametrize(
    ("open", "x0", "variance"), [("both", D / 2 + 0.2 * W, 0.79143), ("left", -D / 2, 0.61140)]
)
def test_the_kicks_are_gaussian_with_the_tabulated_variance(open, x0, variance):
    count, p0 = 20_000, 3 * KICK
    kicks = (run(open, count, initial=(x0, p0)).p.values - p0) / (KICK * variance**0.5)
    for power, mean, scatter in ((1, 0, 1), (2, 1, 2), (4, 3, 96)):
        assert abs((kicks**power).mean() - mean) < 4 * (scatter / count) ** 0.5


def test_the_entry_is_even_and_the_flight_straight():
    ds = run(times=[0, 1e-9]).compute()
    offsets = (abs(ds.x[:, 0].values) - D / 2) / W
    assert 0.39 < abs(offsets).max() <= 0.4
    assert abs((ds.x[:, 0] > 0).mean() - 0.5) < 4 * 0.5 / 2000**0.5
    flown = ds.p[:, 1] / BEAM.momentum * 0.048417 * constants.c * 1e-9
    np.testing.assert_allclose(ds.x[:, 1] - ds.x[:, 0], flown, rtol=1e-4)


def test_heat_raises_each_mode_by_plancks_factor():
    band, kicks = (1e14, 1.00001e14), []
    for temperature in (0, 1000):
        with pytest.warns(redxr.ValidityWarning, match="leaves out"):
            ds = redxr.simulate(
                BEAM, field("left", band=band, temperature=temperature), particles=3, seed=1
            )
        kicks.append(ds.p.values)
    factor = np.tanh(constants.hbar * 1e14 / (2 * constants.k * 1000)) ** -0.5
    np.testing.assert_allclose(kicks[1], factor * kicks[0], rtol=1e-4)


def test_chunks_archives_and_extension_change_nothing(tmp_path):
    whole = run(particles=60).compute()
    run(particles=40, chunks={"particle": 7}).red.save(tmp_path / "a.zarr")
    grown = redxr.extend(tmp_path / "a.zarr", particles=60)
    np.testing.assert_array_equal(grown.p, whole.p)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(run(particles=60))).p, whole.p)
    xr.testing.assert_equal(grown.red.screen().compute(), whole.red.screen())


def test_the_screen_and_the_interference_count_the_particles():
    with dask.config.set(scheduler=pytest.fail):
        ds = redxr.sweep(run, open=["both", "left", "right"])
        assert "energy" not in ds.red.moments().data_vars
        edges = np.linspace(-4e-6, 4e-6, 6)
        found = ds.red.interference(0.24, edges)
    ds = ds.compute().isel(time=0)
    places = (ds.x + ds.p / BEAM.momentum * (0.24 - 100 * W)).values
    both, left, right = (np.histogram(x, edges)[0] / (2000 * 1.6e-6) for x in places)
    np.testing.assert_allclose(found.interference, both - (left + right) / 2, atol=1e-6)
    shares = np.array([both, left, right]) * 1.6e-6
    error = np.sqrt([1, 0.25, 0.25] @ (shares * (1 - shares)) / 2000) / 1.6e-6
    np.testing.assert_allclose(found.interference_error, error, rtol=0.02)
    assert abs(np.corrcoef(ds.p.values)[np.triu_indices(3, 1)]).max() < 4 / 2000**0.5


def test_a_tilted_beam_lands_along_its_tangent():
    with pytest.warns(redxr.ValidityWarning, match="tilts"):
        ds = run(particles=50, initial=(D / 2, 0.28 * BEAM.momentum))
    found = ds.red.screen(distance=0.24).compute()  # a triangle with sides of 7, 24 and 25
    assert found.outside == 0
    assert found.position.weighted(found.density).mean() == pytest.approx(0.07, abs=1e-5)


def test_a_wide_bin_holds_the_quantum_patterns_mean():
    edges = BEAM.wavelength / D * np.array([-0.5, 0.5, 16_384.5])
    found = run().red.screen(bins=edges).quantum.values * np.diff(edges)
    central = integrate.quad(lambda u: (np.sinc(u * W / D) * np.cos(np.pi * u)) ** 2, -0.5, 0.5)
    share = 2 * W / D * central[0]
    assert found == pytest.approx([share, (1 - share) / 2], abs=1e-4)


def test_the_pictures_show_the_data_and_the_quantum_pattern():
    ds = redxr.sweep(run, open=["left", "right", "both"]).compute()
    both, axes = ds.sel(open="both"), plt.subplots(1, 4)[1]
    both.red.plot.screen(ax=axes[0])
    simulated, quantum = axes[0].lines
    np.testing.assert_allclose(simulated.get_ydata(), both.red.screen().density * 1e-6)
    assert quantum.get_ydata().max() == pytest.approx(2e-6 * W / BEAM.wavelength, rel=1e-3)
    ds.red.plot.interference(bins=5, ax=axes[1])
    expected = ds.red.interference(bins=5).quantum * 1e-6
    np.testing.assert_allclose(axes[1].lines[-1].get_ydata(), expected)
    both.red.plot.vacuum_map(x=[0, D / 2], y=[W, 3 * W], ax=axes[2])
    assert axes[2].collections[0].get_array()[0, 1] == pytest.approx(0.91962, abs=1e-5)
    both.red.plot.phase_space(ax=axes[3])
    assert axes[3].get_aspect() == "auto"


def test_the_quantum_pattern():
    slits, fringe = field().boundary, BEAM.wavelength / D
    angles = np.linspace(-0.5, 0.5, 400) * fringe
    far = redxr.theory.slit_pattern(BEAM, slits, angles)
    assert fringe == pytest.approx(184e-6, rel=1e-3)
    assert np.trapezoid(far, angles) == pytest.approx(0.23, abs=0.005)
    near = redxr.theory.slit_pattern(BEAM, slits, angles * 10, distance=10)
    np.testing.assert_allclose(near * 10, far, atol=1e-3 * far.max())


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: redxr.Slits(width=W, separation=W / 2), "overlap"),
        (lambda: redxr.Slits(width=W, open="left"), "needs two slits"),
        (lambda: redxr.Beam(energy=600), "600 eV"),
        (lambda: run(initial=(0, 0)), "on the metal"),
        (lambda: run("left", initial=(D / 2, 0)), "on the metal"),
        (lambda: field(sampling="cubic"), "cannot go with Slits"),
        (lambda: field(directions="shared"), "cannot go with Slits"),
        (lambda: redxr.simulate(redxr.Oscillator(), field()), "for a Beam"),
        (lambda: redxr.theory.expectation(redxr.Oscillator(), field()), "for a Beam"),
        (lambda: redxr.simulate(BEAM, redxr.VacuumField()), "through slits"),
        (lambda: redxr.simulate(BEAM, None), "through slits"),
        (lambda: redxr.simulate(BEAM, redxr.ContinuousField()), "Slits"),
        (lambda: run().red.modes(0), "plane waves"),
        (lambda: run().red.energy(), "transverse"),
        (lambda: run(particles=2, times=[0, 1e-9]).red.plot.moments(), "transverse"),
        (lambda: run().red.screen(distance="24 nm"), "still kicks"),
        (lambda: run().red.screen(range=(-100, 100)), "too many"),
        (lambda: run().red.vacuum_map(x=[62]), "wavelengths across"),
        (lambda: run().red.steady(), "no steady part"),
        (lambda: run().red.ground_state_test(), "Oscillator"),
        (lambda: run().red.interference(), "three runs"),
        (lambda: run(times=[0]).red.screen(), "after the passage"),
    ],
)
def test_what_makes_no_sense_is_refused(call, words):
    with pytest.raises(ValueError, match=words):
        call()


def test_samples_within_the_passage_are_warned_of():
    with pytest.warns(redxr.ValidityWarning, match="within the passage"):
        run(particles=1, duration=1e-15).compute()


@pytest.mark.usefixtures("in_tmp_path")
def test_a_run_file(tmp_path, monkeypatch):
    monkeypatch.setattr("redxr.systems.beam.analysis._MOST_PHASE", 0.1)  # so, no slow map
    text = 'particles = 9\nseed = 1\n[field.boundary]\ntype = "slits"\nwidth = 62e-9\n'
    text += 'separation = "272 nm"\n[beam]\n'
    (tmp_path / "run.toml").write_text(text)
    assert "lacks energy" in command("run", "run.toml", code=1).output
    (tmp_path / "run.toml").write_text(text + 'energy = "600 eV"\n')
    output = command("run", "run.toml").output
    assert "spread of angles" in output
    assert "period" not in output
    np.testing.assert_allclose(redxr.open_zarr("run.zarr").p, run(particles=9).p, rtol=1e-9)


def test_a_heavy_beam_flies_to_a_distant_screen():
    protons = redxr.Beam(energy="1 MeV", mass=constants.m_p)
    ds = redxr.simulate(protons, field(), particles=3, seed=1, times=[0, 10 / protons.speed])
    x, p = ds.x.values, ds.p.values
    np.testing.assert_allclose(x[:, 1] - x[:, 0], 10 * p[:, 1] / protons.momentum)
    with pytest.raises(ValueError, match="100 s is too long"):
        run(duration=100)


def test_a_width_without_its_unit_is_warned_of():
    with pytest.warns(redxr.ValidityWarning, match="a plain number is in m"):
        redxr.simulate(
            redxr.Beam(energy="600 eV"), redxr.VacuumField(boundary=redxr.Slits(width=62))
        )
