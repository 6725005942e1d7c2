"""Every system in another spectrum: its numbers, its storage, and no quantum value beside them."""

import pickle
import re
from functools import cache

import matplotlib.pyplot as plt
import numpy as np
import pytest
from distributed import Client
from scipy.constants import hbar, k

import redxr
from tests.support.cli import command, printed_results
from tests.support.helpers import OMEGA, OSC

ATOM, BEAM, SLITS = redxr.Atom(z=3), redxr.Beam(energy="600 eV"), redxr.Slits(width="62 nm")
WARM = {"spectrum": "rayleigh_jeans", "temperature": 3e4}
QUANTUM_WORDS = re.compile("quantum|ground state|Boyer|1s|spin")


def quarter(omega):
    return hbar * omega / 8


def spring(particles=20, **field):
    return redxr.simulate(OSC, redxr.VacuumField(n_modes=500, **field), particles=particles, seed=1)


def atoms(atom=ATOM, periods=3, **field):
    times = np.array([0.5, 1]) * periods * atom.period
    return redxr.simulate(atom, redxr.ContinuousField(**field), particles=32, seed=1, times=times)


def beam(**field):
    return redxr.simulate(BEAM, redxr.VacuumField(boundary=SLITS, **field), particles=40, seed=1)


@cache
def run_of(system, is_quantum):
    field = {"temperature": 3e4} if is_quantum else WARM
    if system != "oscillator":
        return {"atom": atoms, "beam": beam}[system](**field).compute()
    options = {"initial": "steady", "sample_every": OSC.transient_time / 4}
    return redxr.simulate(
        redxr.Oscillator(dimensions=2),
        redxr.VacuumField(n_modes=500, amplitudes="gaussian", directions="averaged", **field),
        particles=40,
        seed=1,
        variables=("x", "p", "field"),
        **options,
    ).compute()


@pytest.mark.parametrize("run", [spring, beam])
def test_a_quarter_of_the_energy_halves_a_linear_response(run):
    np.testing.assert_allclose(run(spectrum=quarter).p, run().p / 2, rtol=1e-9)


@pytest.mark.parametrize("share", [1 / 4, 1e-12])
def test_an_atom_is_kicked_in_proportion_to_the_field(share):
    atom = redxr.Atom(damping=False)
    usual, faint = (
        atoms(atom, 1, **field).red.energy().values / atom.hartree + 0.5
        for field in ({}, {"spectrum": lambda omega: share * hbar * omega / 2})
    )
    # The rest is of second order in the kicks.
    assert np.std(faint / share**0.5 - usual) < 0.03 * np.std(usual)


def test_what_an_atom_or_a_beam_cannot_follow_is_refused_or_warned_of():
    with pytest.raises(ValueError, match="spectrum='zero_point'; use Kepler"):
        redxr.simulate(
            ATOM, redxr.ContinuousField(**WARM), duration=1e-13, integrator=redxr.OrbitAveraged()
        )
    with pytest.warns(redxr.ValidityWarning, match="faster than the noise can follow"):
        atoms(spectrum=lambda omega: quarter(omega) * (omega < 1e18))
    with pytest.warns(redxr.ValidityWarning, match="modes do not resolve"):
        beam(spectrum=lambda omega: quarter(omega) * (abs(omega / 2.3e14 - 1) < 0.02))
    with pytest.warns(redxr.ValidityWarning, match="begins lower"):
        beam(spectrum="planck", temperature=1)


@pytest.mark.parametrize(
    ("system", "picture"),
    [
        *(("oscillator", name) for name in ("histogram", "moments", "phase_space")),
        *(("oscillator", name) for name in ("power_balance", "deflection")),
        *(("atom", name) for name in ("radial_density", "survival", "moments")),
        *(("beam", name) for name in ("screen", "histogram")),
    ],
)
@pytest.mark.filterwarnings("ignore::redxr.ValidityWarning")
def test_a_picture_shows_quantum_theory_only_in_the_zero_point_field(system, picture):
    for is_quantum in (True, False):
        figure, ax = plt.subplots()
        ds = run_of(system, is_quantum)
        ds = ds.isel(axis=0) if system == "oscillator" and picture != "deflection" else ds
        getattr(ds.red.plot, picture)(*("p",) * ((system, picture) == ("beam", "histogram")), ax=ax)
        words = [*ax.get_legend_handles_labels()[1], *(text.get_text() for text in ax.texts)]
        plt.close(figure)
        assert bool(QUANTUM_WORDS.search(" ".join(words))) == is_quantum


@pytest.mark.parametrize("run", [spring, atoms, beam])
@pytest.mark.usefixtures("no_summary_picture")
def test_the_command_prints_no_quantum_value(run, path):
    assert "quantum" not in printed_results(run(**WARM), path)


def test_quantum_squeezing_is_drawn_only_in_the_zero_point_field():
    system = redxr.Oscillator(forces=[redxr.Modulation(depth=1e-3, omega=2 * OMEGA, stop=1e-13)])
    for field in ({}, WARM):
        options = {"particles": 32, "seed": 1, "initial": "steady", "times": [0, 2e-14]}
        ds = redxr.simulate(system, redxr.VacuumField(n_modes=500, **field), **options)
        ax = ds.red.plot.quadratures(ax=plt.figure().gca())[0].axes
        plt.close(ax.figure)
        assert ("quantum" in ax.get_legend_handles_labels()[1]) == (not field)


def test_analyses_give_no_quantum_value():
    ds = spring(**WARM)
    assert ds.red.higher_moments().boyer.isnull().all()
    assert run_of("beam", False).red.screen().quantum.isnull().all()
    with pytest.raises(ValueError, match="spectrum='zero_point'"):
        ds.red.ground_state_test()


def test_a_sweep_over_spectra_is_saved_resumed_and_extended(path):
    def swept(particles):
        table = (np.array([0.5, 2]) * OMEGA, ["1 eV", "2 eV"])
        spectra = ["zero_point", quarter, lambda omega: 1e-19, table]
        return redxr.sweep(lambda spectrum: spring(particles, spectrum=spectrum), spectrum=spectra)

    swept(10).red.save(path)
    assert swept(10).red.save(path).spectrum.values.tolist() == [
        *("zero_point", "quarter 1", "lambda 2", "table 3")
    ]
    assert redxr.extend(path, particles=20).x.equals(swept(20).x)


def test_runs_merge_only_in_one_spectrum(path):
    spring(range(10), spectrum=quarter).red.save(path)
    merged = redxr.merge([path, spring(range(10, 20), spectrum=quarter)])
    assert merged.x.equals(spring(spectrum=quarter).x)
    with pytest.raises(ValueError, match="differ in field"):
        redxr.merge([path, spring(range(10, 20), spectrum=lambda omega: 1e-50 * omega**2)])


def test_a_function_outlives_a_pickle_and_a_cluster():
    ds = spring(spectrum=lambda omega: 1e-50 * omega**2)
    assert pickle.loads(pickle.dumps(ds)).x.equals(ds.x)
    expected = ds.x.values
    with Client(
        processes=False,
        host="127.0.0.1",
        protocol="tcp",
        n_workers=1,
        threads_per_worker=1,
        dashboard_address="127.0.0.1:0",
    ):
        np.testing.assert_array_equal(ds.x.values, expected)


@pytest.mark.parametrize(
    "lines",
    [
        "[field]\nspectrum = 'Rayleigh–Jeans'\ntemperature = '2 eV'",
        "[field]\nspectrum = [[1e15, 1e17], ['2 eV', '2 eV']]",
        "[field.spectrum]\nomega = ['5 eV', '8 eV']\nenergy = ['2 eV', '2 eV']",
        "[sweep]\nspectrum = [{omega = [1e15, 1e17], energy = ['2 eV', '2 eV']}]",
        "[sweep]\nspectrum = ['rayleigh_jeans', 'planck']\ntemperature = ['2 eV', '3 eV']",
    ],
)
@pytest.mark.usefixtures("no_summary_picture")
def test_a_run_file_gives_a_spectrum(lines, tmp_path, path):
    (tmp_path / "run.toml").write_text(f"particles = 3\nseed = 1\n{lines}\n", encoding="utf-8")
    command("run", tmp_path / "run.toml", "--out", path, "--modes", 500)
    expected = spring(3, spectrum="rayleigh_jeans", temperature=2 * OSC.charge / k).x.values.ravel()
    np.testing.assert_allclose(redxr.open_zarr(path).x.values.ravel()[:3], expected, rtol=1e-9)
