"""An atom as a user meets it: refusals, analyses, pictures, archives and run files."""

from pathlib import Path

import dask
import numpy as np
import pytest
import xarray as xr

import redxr
from redxr import Atom, Kepler, OrbitAveraged, ValidityWarning, theory
from tests.support.atoms import AVERAGED, FIELD, HYDROGEN, atoms
from tests.support.cli import command
from tests.support.helpers import FIELD as MODES
from tests.support.helpers import HBAR, OSC

A0, P0, OMEGA = HYDROGEN.bohr_radius, HYDROGEN.scales.momentum, HYDROGEN.scales.omega
BRIEF = Atom(z=5, ionised_above=-0.3, plunged_below=0.8)  # is lost within some hundred orbits
SURVIVORS = pytest.mark.filterwarnings("ignore:.*over the survivors")


def brief(**arguments):
    tau = BRIEF.relaxation_time
    defaults = {"particles": 60, "seed": 2, "duration": 0.02 * tau, "sample_every": 0.002 * tau}
    return redxr.simulate(BRIEF, FIELD, **defaults | arguments)


@pytest.fixture(scope="module")
def direct():
    return brief().compute()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: atoms(orbits=[1], initial=(0, 0)), "in the nucleus"),
        (lambda: atoms(orbits=[1], initial=([1e-15, 0, 0], [0, P0, 0])), "in the nucleus"),
        (lambda: atoms(orbits=[1], initial=([A0, 0, 0], 0)), "no angular momentum"),
        (lambda: atoms(orbits=[1], initial=([A0, 0, 0], [0, 2 * P0, 0])), "not bound"),
        (lambda: atoms(orbits=[1], initial=HYDROGEN.orbit(semi_major_axis=1)), "ionised.*in m"),
        (lambda: atoms(orbits=[1], e=0.999), "counts as plunged.*plunged_below"),
        (lambda: atoms(orbits=[1], initial="steady"), "circle"),
        (lambda: atoms(orbits=[1], initial={"e": 0.5}), "eccentricity"),
        (lambda: atoms(field=MODES, orbits=[1]), "give a ContinuousField.*would repeat"),
        (lambda: atoms(orbits=[1], integrator=redxr.Stepper()), "not for Atom"),
        (lambda: atoms(orbits=[1e10]), "limit"),
        (lambda: atoms(orbits=[1], integrator=AVERAGED, variables="x"), "only the elements"),
        (
            lambda: atoms(
                field=redxr.ContinuousField(temperature=1e4), orbits=[1], integrator=AVERAGED
            ),
            "thermal",
        ),
        (
            lambda: atoms(
                field=redxr.ContinuousField(band=(OMEGA, 9 * OMEGA)),
                orbits=[1],
                integrator=AVERAGED,
            ),
            "no band",
        ),
        (lambda: HYDROGEN.orbit(eccentricity=1), "no ellipse"),
        (lambda: Atom(z=138), "light"),
        (lambda: Atom(dimensions=1), "from 2 to 3"),
        (lambda: Atom(ionised_above=-2e-19), "multiple of atom.hartree"),
        (lambda: Atom(plunged_below=0.1 * HBAR), "multiple of ħ"),
        (lambda: Kepler(steps_per_orbit=4), "from 8"),
        (lambda: OrbitAveraged(harmonics=0.5), "no field"),
        (lambda: atoms(orbits=[1, 2]).red.modulation_time(), "is for redxr.Oscillator"),
        (lambda: atoms(orbits=[1, 2]).red.steady(), "no steady part"),
        (lambda: atoms(orbits=[1]).sel(axis=["x", "y"]).red.elements(), "every axis"),
        (lambda: atoms(orbits=[1]).red.histogram("event_time"), "no finite sample"),
        (lambda: atoms(orbits=[1], integrator=AVERAGED).red.moments(), "only the elements"),
        (lambda: redxr.simulate(OSC, MODES).red.elements(), "is for redxr.Atom"),
        (lambda: redxr.simulate(OSC, MODES).red.survival(), "can lose particles"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"atom": Atom(z=20)}, "relativistic"),
        ({"atom": Atom(z=10), "integrator": AVERAGED}, "too much to be averaged"),
        ({"integrator": OrbitAveraged(harmonics=2.5)}, "changes the physics"),
        ({"field": redxr.ContinuousField(band=(OMEGA / 2, 3 * OMEGA))}, "changes the physics"),
        ({"integrator": Kepler(steps_per_orbit=16)}, "biases its drift"),
        ({"integrator": Kepler(jitter=True)}, "tremble"),
        (
            {
                "atom": Atom(ionised_above=-1e-4),
                "field": redxr.ContinuousField(temperature=1e5),
            },
            "of the Bohr radius, which x leaves out",
        ),
    ],
)
def test_warnings(arguments, message):
    with pytest.warns(ValidityWarning, match=message):
        atoms(orbits=[1], **arguments)


def test_a_start_that_one_revolution_can_end_is_not_averaged_in_silence():
    atom = Atom(z=5)
    rate = theory.orbit_rates(atom, semi_major_axis=2 * atom.bohr_radius, eccentricity=0.9)[2]
    kicks = (0.25 - 0.05) * atom.hartree / np.sqrt(rate * 2**1.5 * atom.period)
    start = atom.orbit(semi_major_axis=2 * atom.bohr_radius, eccentricity=0.9)
    with pytest.warns(ValidityWarning, match=f"as little as {kicks:.2g} kicks"):
        atoms(atom, orbits=[1], initial=start, integrator=AVERAGED)


@SURVIVORS
@pytest.mark.parametrize("integrator", [None, AVERAGED])
def test_analyses_are_lazy_and_the_same_in_any_chunks(integrator):
    def analyses(ds):
        yield from (ds.red.survival(), ds.red.elements(), ds.red.mean_elements(), ds.red.energy())
        for name in ("radius", "energy", "angular_momentum", "eccentricity"):
            yield ds.red.histogram(name, 9, dim="particle" if name == "energy" else None)

    ds = brief(integrator=integrator, chunks={"particle": 32, "time": 6})
    with dask.config.set(scheduler=lambda *_, **__: pytest.fail("it was computed")):
        lazy = list(analyses(ds))
    for found, expected in zip(lazy, analyses(ds.compute()), strict=True):
        xr.testing.assert_allclose(found.compute(), expected, rtol=1e-9, atol=0)
        assert bool(found.orbit_averaged) == bool(integrator)


def test_survival_counts_each_kind_of_loss(direct):
    found, status = direct.red.survival(), direct.status.values
    for name, bit in (("survival", 0), ("ionised", 2), ("plunged", 4)):
        np.testing.assert_allclose(found[name], share := (status == bit).mean(axis=0))
        assert 0 < share[-1] < 1
        assert found[f"{name}_error"][-1] == pytest.approx(
            np.sqrt(share[-1] * (1 - share[-1]) / 59)
        )
    assert found.survivors.values.tolist() == (status == 0).sum(axis=0).tolist()
    with pytest.warns(ValidityWarning, match="40 particles is masked"):
        masked = direct.where(direct.particle < 20).red.survival()
    np.testing.assert_allclose(masked.survival, (status[:20] == 0).mean(axis=0))
    failed = direct.assign(status=direct.status.where(direct.particle >= 20, 1))
    with pytest.warns(ValidityWarning, match="20 particles diverged"):
        np.testing.assert_allclose(failed.red.survival().survival, (status[20:] == 0).mean(axis=0))


def test_the_elements_are_those_of_the_orbit_given():
    start = HYDROGEN.orbit(semi_major_axis="0.2 nm", eccentricity=0.6)
    ds = atoms(Atom(damping=False), None, orbits=[0, 3.3], initial=start)
    found, a = ds.red.elements().compute(), 2e-10 / A0
    expected = [-HYDROGEN.hartree / (2 * a), HBAR * 0.8 * a**0.5, 2e-10, 0.6]
    np.testing.assert_allclose(found.to_dataarray()[:, 0, 1], expected, rtol=1e-9)
    np.testing.assert_allclose(ds.red.energy(), found.energy, rtol=1e-9)


def test_an_averaged_radius_is_spread_as_the_direct_orbit_spends_its_time():
    atom, edges = Atom(damping=False), np.linspace(0, 1.5, 7) * A0
    path = atoms(atom, None, orbits=np.arange(4000) / 4000, e=0.7)
    orbit = atoms(atom, None, orbits=[1], e=0.7, integrator=AVERAGED)
    sampled, spread = (ds.red.histogram("radius", edges) * A0 / 4 for ds in (path, orbit))
    np.testing.assert_allclose(spread, sampled, atol=1e-3)
    assert 0.3 < 1 - spread.sum() < 0.5
    radii = [float(ds.red.mean_elements().radius) / A0 for ds in (path, orbit)]
    assert radii == pytest.approx([1 + 0.7**2 / 2] * 2)


def test_averages_say_of_how_many_survivors_they_are(direct):
    last = direct.isel(time=-1)
    radii = np.linalg.norm(last.x.dropna("particle"), axis=1)
    for analysis in (last.red.moments, last.red.histogram, last.red.mean_elements):
        with pytest.warns(ValidityWarning, match=f"of 60 .* survivors, with {radii.size}$"):
            found = analysis()
        assert "survivors" in found.attrs["comment"]
    assert (found.independent, found.radius / radii.mean()) == (radii.size, pytest.approx(1))


@SURVIVORS
def test_errors_match_the_scatter_between_ensembles():
    ds = atoms(taus=np.linspace(0.01, 0.05, 5), particles=60 * 100, integrator=AVERAGED).compute()
    groups = (
        ds.drop_vars("particle").coarsen(particle=100).construct(particle=("group", "particle"))
    )
    groups = groups.assign_coords(model=groups.model.expand_dims(group=60))
    means, survival = groups.red.mean_elements(), groups.red.survival().isel(time=-1)
    pairs = [(means[name], means[f"{name}_error"]) for name in ("radius", "eccentricity")]
    density = groups.red.histogram("radius", 3, (0.5 * A0, 2 * A0)).isel(radius_bin=0)
    for value, error in (
        *pairs,
        (survival.survival, survival.survival_error),
        (density, density.error),
    ):
        assert float(value.std() / error.mean()) == pytest.approx(1, abs=0.3)


@pytest.mark.parametrize("integrator", [None, AVERAGED])
def test_an_archive_resumes_and_extends_to_the_uninterrupted_run(integrator, path, fail_at):
    tau, chunks = BRIEF.relaxation_time, {"particle": 16, "time": 4}
    ds = brief(particles=20, duration=0.01 * tau, chunks=chunks, integrator=integrator)
    fail_at(3, keys="status/c")
    with pytest.raises(OSError, match="No space"):
        ds.red.save(path)
    fail_at(np.inf)
    ds.red.save(path)
    larger = redxr.extend(path, particles=60, duration=0.02 * tau)
    xr.testing.assert_equal(larger.compute(), brief(integrator=integrator).compute())


def test_runs_with_another_cutoff_do_not_merge():
    with pytest.warns(ValidityWarning):
        cut = brief(seed=3, integrator=OrbitAveraged(harmonics=2.5))
    with pytest.raises(redxr.ArchiveError, match="harmonics"):
        redxr.merge([brief(integrator=AVERAGED), cut])


def test_a_sweep_over_z_has_each_atoms_own_units():
    ds = redxr.sweep(
        lambda z: atoms(Atom(z=z), taus=[0.01], particles=5, integrator=AVERAGED), z=[1, 3]
    )
    found = ds.red.elements().compute()
    np.testing.assert_allclose(found.energy[1] / found.energy[0], 9)
    np.testing.assert_allclose(found.semi_major_axis[1] / found.semi_major_axis[0], 1 / 3)
    np.testing.assert_allclose(found.eccentricity[1], found.eccentricity[0])


def drawn(artists):
    ax = artists[0].axes
    lines = {line.get_label(): line for line in ax.lines}
    return ax, lines | {bars.get_label(): bars[0] for bars in ax.containers}


def test_the_picture_of_survival(direct):
    ax, lines = drawn(direct.red.plot.survival())
    for label, bit in (("surviving, of 60", 0), ("ionised", 2), ("plunged", 4)):
        np.testing.assert_allclose(
            lines[label].get_ydata(), (direct.status == bit).mean("particle")
        )
    np.testing.assert_allclose(lines["ionised"].get_xdata(), direct.time * 1e15)
    assert ax.get_xlabel() == "time (fs)"


def test_the_picture_of_the_radial_density(direct):
    last = direct.isel(time=-1)
    ax, lines = drawn(last.red.plot.radial_density(8))
    radii = np.linalg.norm(last.x.dropna("particle"), axis=1) / BRIEF.bohr_radius
    curve = lines[f"simulated:\n{radii.size} survivors of 60"]
    np.testing.assert_allclose(curve.get_ydata(), np.histogram(radii, range(9))[0] / radii.size)
    r, quantum = lines["1s"].get_data()
    np.testing.assert_allclose(quantum, 4 * r**2 * np.exp(-2 * r))
    assert ax.get_xlabel() == "radius / ($a_{0}$/Z)"


def test_the_pictures_of_one_atom(direct):
    one = direct.sel(particle=int((direct.status[:, -1] == 2).argmax("particle")))
    _, lines = drawn(direct.red.plot.history(int(one.particle)))
    found = one.red.elements()
    np.testing.assert_allclose(
        lines["energy / (Z$^{2}$ Hartree)"].get_ydata(), found.energy / BRIEF.hartree
    )
    np.testing.assert_allclose(
        lines[r"angular momentum / $\hbar$"].get_ydata(), found.angular_momentum / HBAR
    )
    np.testing.assert_allclose(lines["eccentricity"].get_ydata(), found.eccentricity)
    assert lines["ionised"].get_xdata()[0] == pytest.approx(float(one.event_time[-1]) * 1e15)
    ax, _ = drawn(direct.red.plot.orbit(int(one.particle)))
    points = ax.collections[0].get_offsets().filled(np.nan)
    np.testing.assert_allclose(points, one.x[:, :2] / BRIEF.bohr_radius)


RUN_FILE = """
particles = 40
seed = 1
duration = "20 fs"
sample_every = "5 fs"
initial = { eccentricity = 0.3, semi_major_axis = "20 pm" }
[atom]
z = 4
ionised_above = -0.2
"""


@pytest.mark.parametrize(
    "more", ["", '[integrator]\ntype = "orbit-averaged"\n[sweep]\nz = [3, 4]'], ids=["one", "swept"]
)
@pytest.mark.usefixtures("in_tmp_path")
def test_a_run_file(more):
    Path("a.toml").write_text(RUN_FILE + more)
    result = command("run", "a.toml")
    assert "Warning" not in result.output
    ds = redxr.open_zarr("run.zarr").sel({"z": 4} if more else {})
    np.testing.assert_allclose(ds.red.elements().eccentricity[:, 0], 0.3)
    share = float((ds.status[:, -1] == 0).mean())
    assert 0 < share < 1
    assert f"{share:.3f} ± " in result.output
    assert ("Orbit-averaged" in result.output, Path("run.png").exists()) == (bool(more), True)
    few = command("run", "a.toml", "--particles", 4, "--out", "few.zarr")
    assert "The error of ⟨r⟩, ⟨E⟩" in few.stdout


def test_without_the_field_no_atom_is_ionised():
    deep = Atom(z=5, plunged_below=0.01)
    assert atoms(deep, None, taus=[1], e=0.9).red.survival().plunged == 1
    edge = Atom(damping=False, ionised_above=-0.5)
    assert atoms(edge, None, orbits=[100], e=0).red.survival().survival == 1


def test_an_ensemble_grows_until_its_survival_is_known():
    first = brief(integrator=AVERAGED)
    grown = redxr.run_until(first, error=0.03, statistic="survival")
    assert 0.02 < grown.red.survival().survival_error[-1] <= 0.03
    assert redxr.run_until(first, seconds=60, max_particles=70).sizes["particle"] == 70
    with pytest.raises(ValueError, match="survival"):
        redxr.run_until(first, error=0.03)


def test_theory_takes_the_solvers_harmonics_and_names_what_it_refuses():
    rates = redxr.theory.orbit_rates
    assert rates(HYDROGEN, harmonics=np.inf) == rates(HYDROGEN)
    with pytest.raises(ValueError, match="damping=False"):
        redxr.theory.critical_angular_momentum(Atom(damping=False))


def test_a_sweep_over_solvers_is_told_which_variables_they_share():
    with pytest.raises(ValueError, match=r"variables=\('energy', 'angular_momentum'\)"):
        redxr.sweep(lambda solver: brief(integrator=solver), solver=[Kepler(), AVERAGED])


def test_the_survival_at_the_start_has_no_error(direct):
    error = direct.red.survival().survival_error
    assert float(direct.time[0]) == float(error[0]) == 0 < float(error[1])
