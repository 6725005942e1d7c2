"""Mirrors in analyses, pictures, archives and run files; their warnings and refusals."""

import pickle
from pathlib import Path

import numpy as np
import pytest

import redxr
from redxr.ensemble.dataset import RunData
from redxr.systems.oscillator.analysis.references import quantum_state
from tests.support.cli import command, printed_results
from tests.support.helpers import (
    GROUND,
    OMEGA,
    OSC,
    no_warning,
    oscillator,
    quietly,
    rough_spectrum,
    z_score,
)
from tests.support.internals import model_of
from tests.support.mirrors import LENGTH, TABLE, beside, electron

GAMMA = electron().linewidth
PURCELL, SHIFT = np.array(TABLE[0.5, None])[:, [0, 1]]  # along x and y, for normal="y"


@pytest.fixture(scope="module")
def paths():
    return redxr.simulate(
        electron(2),
        beside(0.5, normal="y", n_modes=2000),
        particles=100,
        seed=1,
        initial="steady",
        times=np.arange(400) * 0.25 / GAMMA,
        variables=("x", "p", "field"),
    ).compute()


def test_the_band_and_the_time_scales_follow_the_line():
    model = model_of(redxr.simulate(electron(), beside(0.5), seed=1))
    edges = (np.array(model.field.band) - OMEGA) / GAMMA
    assert edges == pytest.approx(SHIFT[0] + np.array([-110, 110]) * PURCELL[0], rel=1e-4)
    assert model.transient_time == pytest.approx(2 / (GAMMA * PURCELL[0]), rel=1e-4)


@rough_spectrum
def test_coherence_and_spectrum_are_those_of_each_axis(paths):
    times = paths.red.coherence_time()
    assert (abs(times - 2 / (GAMMA * PURCELL)) < 4 * times.error).all()
    for axis, width, shift in zip("xy", PURCELL, SHIFT, strict=True):
        density = paths.sel(axis=axis).red.spectrum()
        shares = density.cumsum() / density.sum()
        median = (np.interp(0.5, shares, density.omega) - OMEGA) / GAMMA
        assert abs(median - shift) < width / 4


def test_the_radiated_power_is_purcells(paths):
    power = paths.red.power_balance()
    assert z_score(power, "net", 0) < 4
    assert z_score(power, "radiated", 0.995 * PURCELL.sum() * GAMMA * GROUND) < 4


@rough_spectrum
def test_pictures_draw_each_axis_own_line(paths):
    def curves(artists, label):
        return [line.get_data() for line in artists if line.get_label() == label]

    spectra = curves(paths.red.plot.spectrum(), "Lorentzian, folded by the sampling")
    peaks = [(x[y.argmax()] - 1) * OMEGA / GAMMA for x, y in spectra]
    assert peaks == pytest.approx(SHIFT, abs=0.02)
    (_, slow), (_, fast) = curves(paths.red.plot.autocorrelation(), r"exp($-\gamma \tau$/2)")
    assert np.log([slow[1], fast[1]]) == pytest.approx(-PURCELL * 0.25 / 2, rel=1e-4)
    few = paths.isel(time=slice(5))
    ((_, level),) = curves(few.red.plot.power_balance(), "ground state")
    assert level[0] == pytest.approx(PURCELL.sum(), rel=1e-4)
    assert few.red.plot.envelope()


def test_the_widths_and_their_references_follow_a_large_shift():
    system, field = oscillator(mass=10 * electron().mass), beside(0.0044, normal="x")
    ratio = np.sqrt(1 + 2 * redxr.theory.mirror_line(system, field.boundary).shift[0] / OMEGA)
    assert ratio < 0.99
    ds = redxr.simulate(system, field, seed=1, initial="steady", times=[0]).isel(time=0)
    data = RunData(ds)
    for found in (ds.red.expectation(), quantum_state(data, data.models[0]).moments):
        x, p = float(found["sigma_x"] / system.sigma_x), float(found["sigma_p"] / system.sigma_p)
        assert p / x == pytest.approx(ratio, rel=1e-5)
        assert x * p == pytest.approx(1, abs=0.005)  # less the band's tails


def test_a_broad_line_that_repeats_within_the_record_is_warned_of():
    ds = redxr.simulate(
        electron(2),
        beside(0.1, normal="y", n_modes=1200),
        particles=10,
        seed=1,
        sample_every=0.1 / GAMMA,
        duration=30 / GAMMA,
        initial="steady",
    )
    with pytest.warns(redxr.ValidityWarning, match="along y repeats"):
        ds.sel(axis="y").red.autocorrelation()


def test_an_axis_without_modes_is_refused_and_the_normal_is_not():
    ds = quietly(electron(2), beside(1, 2, "y"), particles=200, seed=1).compute()
    with pytest.raises(ValueError, match="nothing settles along x"):
        ds.red.ground_state_test()
    assert ds.sel(axis="y").red.ground_state_test().agrees
    with pytest.raises(ValueError, match="no steady part"):
        quietly(electron(), beside(1, 2), seed=1).red.steady()


def test_a_run_is_lazy_and_pickles(no_compute):
    ds = redxr.simulate(electron(2), beside(2, 8), particles=10**6, seed=1)
    assert pickle.loads(pickle.dumps(ds)).red.moments().energy.chunks is not None


def test_a_run_saves_and_extends_in_any_chunks(path, integrated):
    def run(particles, **more):
        field = beside(2, 8, "y")
        times = np.arange(4) / GAMMA
        return redxr.simulate(electron(2), field, particles=particles, seed=1, times=times, **more)

    run(4).red.save(path)
    integrated.clear()
    run(4).red.save(path)
    assert not integrated
    longer, whole = redxr.extend(path, particles=6), run(6, chunks={"particle": 1, "time": 3})
    assert longer.x.values == pytest.approx(whole.x.values, abs=1e-9 * electron().sigma_x)
    assert float(longer.gap) == 8 * LENGTH
    with pytest.raises(redxr.ArchiveError):
        redxr.simulate(
            electron(2), beside(2, 8, "x"), particles=6, seed=1, times=np.arange(4) / GAMMA
        ).red.save(path)


@pytest.mark.usefixtures("in_tmp_path")
def test_a_run_file_sweeps_the_distance():
    Path("run.toml").write_text(
        'particles = 40\nseed = 1\nout = "run.zarr"\n[field.boundary]\ntype = "cavity"\n'
        'gap = "240 nm"\n[sweep]\ndistance = ["40 nm", "60 nm"]\n'
    )
    done = command("run", "run.toml")
    assert "Cavity(" in done.output
    field = redxr.VacuumField(boundary=redxr.Cavity(gap=240e-9, distance=60e-9))
    direct = redxr.simulate(OSC, field, particles=40, seed=1)
    stored = redxr.open_zarr("run.zarr").isel(distance=1)
    assert stored.x.values == pytest.approx(direct.x.values, abs=1e-6 * OSC.sigma_x)


@pytest.mark.parametrize(
    ("system", "field", "more", "message"),
    [
        (OSC, beside(1, 3.17), {}, "cavity's cutoff, in linewidths"),
        (OSC, beside(1, 3.12, "x"), {}, "cavity's cutoff, in linewidths"),
        (OSC, beside(0.12), {}, "image's shift"),
        (OSC, beside(0.7, normal="x"), {}, "reach the wall"),
        (OSC, beside(7.3, 8, "x"), {}, "reach the wall"),
        (OSC, beside(2, normal="x", temperature=5e5), {}, "reach the wall"),
        (OSC, beside(2, normal="x"), {"initial": (2 * LENGTH, 0)}, "reach the wall"),
        (electron(3), beside(1, 2), {}, "nothing settles along x and y"),
        (electron(), beside(0.1, normal="x", band=electron().band()), {}, "band's margin"),
    ],
)
def test_warnings(system, field, more, message):
    with pytest.warns(redxr.ValidityWarning, match=message):
        redxr.simulate(system, field, **more)


@pytest.mark.parametrize("field", [beside(1, 3.4), beside(2, normal="x"), beside(0.7)])
def test_no_warning_a_little_further_away(field):
    with no_warning():
        redxr.simulate(OSC, field)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: redxr.Cavity(gap="1 um", distance="2 um"), "distance='2 um' is outside the gap"),
        (lambda: redxr.Cavity(gap=1e-6, distance=1e-6), "outside the gap"),
        (lambda: redxr.Mirror(distance=-1e-7), "distance="),
        (lambda: redxr.Mirror(distance=1e-7, normal="w"), "normal="),
        (lambda: beside(1, sampling="cubic"), "sampling='cubic' cannot go with"),
        (lambda: beside(1, directions="shared"), "directions='shared' cannot go with"),
        (lambda: beside(1, dipole=False), "dipole=False cannot go with"),
        (lambda: redxr.simulate(oscillator(redxr.Quartic(beta=0.1)), beside(1)), "Quartic.*cannot"),
        (
            lambda: redxr.simulate(
                electron(2, forces=[redxr.MagneticField(tesla=1)]), beside(1, band=OSC.band())
            ),
            "MagneticField.*cannot",
        ),
        (lambda: redxr.simulate(redxr.Atom(), beside(1), duration=1e-15), "takes no VacuumField"),
        (lambda: redxr.simulate(OSC, beside(2), integrator=redxr.Stepper()), "takes no boundary"),
        (lambda: redxr.simulate(OSC, beside(2), integrator=redxr.CashKarp()), "takes no boundary"),
        (
            lambda: redxr.simulate(
                OSC, beside(2), integrator=redxr.Exact(boyer=True), initial="steady"
            ),
            "reaction of free space",
        ),
        (lambda: redxr.simulate(OSC, beside(1, 2), initial="steady"), "no mode that drives"),
        (lambda: redxr.simulate(OSC, beside(0.01)), "image overcomes the spring"),
        (
            lambda: redxr.simulate(OSC, beside(2)).red.fields(position=(0, 0, -3 * LENGTH)),
            "behind a mirror",
        ),
    ],
)
def test_refusals(make, message):
    with pytest.raises(ValueError, match=message):
        make()


def test_only_the_kept_axes_are_said_not_to_settle():
    ds = quietly(electron(2), beside(1, 2, "y"), seed=1)
    ds.sel(axis="y").red.steady()
    for kept in (ds, ds.sel(axis="x"), ds.sel(axis="y", drop=True)):
        with pytest.warns(redxr.ValidityWarning, match="nothing settles along x"):
            kept.red.steady()


def test_a_broad_line_does_not_wait_for_a_narrow_one():
    field, times = beside(0.1, normal="y", n_modes=4000), np.arange(120) * 0.1 / GAMMA
    ds = redxr.simulate(electron(2), field, particles=100, seed=1, times=times).compute()
    with pytest.raises(ValueError, match="too short"):
        ds.red.steady()
    normal, decay = ds.sel(axis="y"), 1 / GAMMA  # the mirror doubles this width
    assert normal.red.steady().time[0] == pytest.approx(5 * decay, rel=0.03)
    assert normal.red.decorrelated().sizes["time"] == 3
    time = normal.red.coherence_time()
    assert abs(time - decay) < 4 * time.error
    assert normal.isel(time=-1).red.ground_state_test().agrees


@pytest.mark.parametrize("name", ["power_balance", "envelope", "expectation", "coherence_time"])
def test_an_unnamed_axis_is_not_taken_for_x(paths, name):
    with pytest.raises(ValueError, match="without drop=True"):
        getattr(paths.sel(axis="y", drop=True).red, name)()


def test_a_drive_that_meets_another_purcell_factor_is_warned_of():
    def balance(ratio, amplitude):
        system = electron(forces=[redxr.Drive(omega=ratio * OMEGA, amplitude=amplitude)])
        times, variables = np.arange(8) * 0.1 / OMEGA, ("x", "p", "field")
        redxr.simulate(system, beside(0.5), times=times, variables=variables).red.power_balance()

    balance(1, 1e6)
    balance(4, 1e6)  # too weak to matter beside the vacuum
    ratio = TABLE[2, None][0][0] / TABLE[0.5, None][0][0]
    with pytest.warns(redxr.ValidityWarning, match=f"multiply that power by {ratio:.3g};"):
        balance(4, 1e13)


@pytest.mark.usefixtures("no_summary_picture")
def test_the_printed_table_is_along_an_axis_that_settles(path):
    text = printed_results(quietly(electron(3), beside(1, 2), particles=200, seed=1), path)
    assert "along z" in text
    row = next(line for line in text.splitlines() if line.startswith("σₓσₚ")).split()
    value, error, quantum, finite = (float(row[column]) for column in (1, 3, 4, 5))
    assert abs(value - finite) < 4 * error
    assert finite == pytest.approx(quantum, rel=0.005)


def test_one_path_along_a_narrow_cavitys_normal_has_errors():
    def moments(system, field, axis):
        ds = quietly(system, field, seed=1, initial="steady", times=np.arange(40) * 0.2 / GAMMA)
        return ds.sel(axis=axis).red.moments().compute()

    found = moments(electron(2), beside(1, 2, "y"), "y")
    # The energy's correlation falls as exp(−γFt), so its mean over T has the variance 2/γFT.
    expected = (2 / (8 * TABLE[1, 2][0][1])) ** 0.5
    assert found.energy_error / found.energy == pytest.approx(expected, rel=0.3)
    assert np.isnan(moments(electron(2), beside(1, 2, "y"), "x").energy_error)
