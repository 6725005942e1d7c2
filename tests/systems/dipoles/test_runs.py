"""What is refused or warned of, and dipoles in sweeps, archives, run files and pictures."""

import io
import pickle
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import redxr
from redxr.studies.findings import Study
from redxr.studies.quantum import SUBJECTS
from tests.support.cli import command
from tests.support.dipoles import FIELD, FORCE, LENGTH, UNLIKE, pair, sites_at
from tests.support.pictures import pairs_at_distances

TWO = [(0, 0, 0), (0, 0, 1e-6)]
SIGMA = UNLIKE.sigma_x


def run(system=UNLIKE, field=FIELD, **options):
    usual = {"particles": 4, "seed": 1, "duration": 2e-14, "sample_every": 1e-14}
    return redxr.simulate(system, field, **usual | options)


def assert_same(first, second):
    xr.testing.assert_equal(first.x.coords.to_dataset(), second.x.coords.to_dataset())
    for name, values in second.compute().items():
        assert abs(first[name] - values).max() < 1e-9 * abs(values).max()


def test_the_defaults_are_the_oscillators_and_like_sites_are_one_description():
    system, single = redxr.Dipoles(positions=TWO), redxr.Oscillator()
    for name in ("omega0", "mass", "charge", "sigma_x", "sigma_p", "linewidth", "period"):
        assert getattr(system, name) == getattr(single, name)
    assert redxr.Dipoles(positions=np.array(TWO), omega0=[1e16, 1e16]) == system
    ds = redxr.simulate(system, redxr.VacuumField())
    assert [*ds.data_vars] == ["x", "p", "force"]
    assert ds.red.steady().sizes == {"particle": 1, "time": 1, "site": 2, "axis": 3}


def test_positions_are_read_by_their_labels_and_units():
    frame = pd.DataFrame({"z": [0, 1e-6], "x": [0, 0], "y": [0, 0]})
    array = xr.DataArray(1e6 * np.transpose(TWO), dims=("axis", "site"), attrs={"units": "µm"})
    for positions in (frame, array, [(0, 0, 0), (0, 0, "1 µm")]):
        np.testing.assert_allclose(redxr.Dipoles(positions=positions).positions, TWO, rtol=1e-14)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"positions": [(0, 0, 0)]}, "two or more sites"),
        ({"positions": [(0, 0), (0, 1)]}, r"shape \(2, 2\)"),
        ({"positions": [*TWO, (0, 0, 0)]}, "sites 0 and 2 at the same place"),
        ({"positions": [(0, 0, 0), (0, 0, 1e-9)]}, "unstable"),
        ({"positions": np.arange(903).reshape(-1, 3)}, "the limit is 300"),
        ({"positions": TWO, "mass": [1e-30] * 3}, "one for each of the 2 sites"),
        ({"positions": TWO, "omega0": [1e16, -1]}, "omega0=.* out of range"),
        ({"positions": TWO, "charge": 0}, "charge=0"),
        ({"positions": TWO, "charge": 1}, "Γω₀"),
    ],
)
def test_bad_sites_are_refused(arguments, words):
    with pytest.raises(ValueError, match=words):
        redxr.Dipoles(**arguments)


def test_a_pair_is_unstable_below_the_cube_root_of_three_times_the_reaction():
    edge = 3e-3 ** (1 / 3)
    assert pair(1.001 * edge).coupling.lines[0].frequency < 0.06e16
    with pytest.raises(ValueError, match="move all over 1.001 times as far apart"):
        pair(0.999 * edge)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"field": redxr.ContinuousField()}, "give a VacuumField"),
        ({"field": redxr.VacuumField(directions="averaged")}, "directions='averaged'"),
        ({"field": redxr.VacuumField(directions="shared")}, "directions='shared'"),
        ({"field": redxr.VacuumField(sampling="spherical")}, "sampling="),
        ({"field": redxr.VacuumField(dipole=False)}, "dipole=False"),
        ({"field": redxr.VacuumField(polarization="axial")}, "polarization="),
        ({"field": redxr.VacuumField(boundary=redxr.Mirror(distance=1e-7))}, "boundary="),
        ({"system": pair(2000), "initial": "rest"}, "x and p do not fix their motion"),
        ({"initial": (np.zeros((4, 3)), 0)}, r"shape \(4, 3, 3\)"),
        ({"until": lambda x: x[0]}, "until is for"),
    ],
)
def test_runs_that_would_be_wrong_are_refused(options, words):
    with pytest.raises(ValueError, match=words):
        run(**options)


RING = np.transpose([f(np.arange(24) * np.pi / 12) for f in (np.cos, np.sin, np.zeros_like)])
WIDE = redxr.VacuumField(n_modes=30_000, band=(0.5e16, 1.5e16))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"system": redxr.Dipoles(positions=[(0, 0, 0), (0, 0, 3e-8)])}, "motion over distance"),
        ({"field": redxr.VacuumField(n_modes=300, temperature=3e7)}, "motion over distance"),
        ({"initial": (0.2 * LENGTH, 0)}, "no small dipole"),
        ({"field": redxr.VacuumField(n_modes=40)}, "raise n_modes from 40"),
        ({"system": pair(0.2), "field": WIDE}, "mode spacing over linewidth"),
        ({"system": pair(1), "field": WIDE}, "force depends on where this band ends"),
        ({"field": redxr.VacuumField(band=(0.99e16, 1.01e16))}, "cuts into the collective lines"),
        ({"system": pair(0.4)}, "raise ⟨p²⟩ by 11%"),
        ({"duration": 1e-12, "sample_every": 1e-13}, "false correlation"),
        ({"field": redxr.VacuumField(n_modes=200), "initial": "rest"}, "in a transient"),
        ({"system": pair(0.4), "initial": "rest", "variables": "x"}, "A sudden start"),
        ({"system": pair(1), "initial": "rest", "duration": 1e-14}, "to the variances at"),
        ({"system": sites_at(RING)}, "hardly radiate"),
    ],
)
def test_doubtful_runs_are_warned_of(options, words):
    with pytest.warns(redxr.ValidityWarning, match=words) as caught:
        run(**options)
    assert "ContinuousField" not in str(caught[0].message)


def test_one_late_sample_and_a_force_without_p_need_no_warning():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        run(duration=1e-9, sample_every=None)
        run(pair(0.4), variables=["x", "force"])


def test_starts_broadcast_over_particles_sites_and_axes_and_may_be_drawn():
    x0 = SIGMA * np.random.default_rng(0).normal(size=(4, 3, 3))
    labelled = xr.DataArray(x0, dims=("particle", "site", "axis")).transpose(
        "axis", "particle", ...
    )
    by_site = xr.DataArray(x0[0, :, 0], dims="site")
    for given, meant in ((x0, x0), (labelled, x0), (x0[0], x0[0]), (by_site, x0[0, :, :1])):
        found = run(initial=(given, 0)).x.isel(time=0)
        assert abs(found - np.broadcast_to(meant, x0.shape)).max() < 1e-9 * SIGMA
    drawn = run(initial=([stats.norm(0, SIGMA), 0, 0], 0)).compute()
    assert drawn.x0.dims == ("particle", "site", "axis")
    assert np.unique(drawn.x0).size == 4 * 3 + 1
    assert abs(drawn.x.isel(time=0) - drawn.x0).max() < 1e-9 * SIGMA


@pytest.mark.parametrize("initial", ["steady", "rest", (stats.norm(0, SIGMA), 0)])
def test_a_run_is_saved_extended_merged_and_continued(initial, tmp_path):
    whole = run(initial=initial, particles=6, duration=4e-14)
    first = run(initial=initial).red.save(tmp_path / "a")
    assert_same(run(initial=initial).red.save(tmp_path / "a"), first)
    later = redxr.simulate(UNLIKE, FIELD, initial=first.transpose("axis", ...), times=[4e-14])
    expected = whole.isel(particle=slice(4), time=[-1]).drop_vars(["x0", "p0"], errors="ignore")
    assert_same(later, expected)
    assert_same(redxr.extend(tmp_path / "a", particles=6, duration=4e-14), whole)
    parts = [run(initial=initial, particles=ids, duration=4e-14) for ids in (range(2), range(2, 6))]
    assert abs(redxr.merge(parts).x - whole.x).max() < 1e-9 * SIGMA


def test_a_continuation_needs_all_sites_and_a_copied_start_is_warned_of():
    for earlier in (run().isel(site=[1, 0, 2]), run().isel(site=0), run(pair(0.3))):
        with pytest.raises(ValueError, match="each site"):
            redxr.simulate(UNLIKE, FIELD, initial=earlier, times=[4e-14])
    last = run().isel(time=-1).compute()
    with pytest.warns(redxr.ValidityWarning, match="4 of 4 particles meet again"):
        run(initial=(last.x, last.p))


def test_sites_that_are_moved_apart_are_warned_of_the_band_that_they_keep():
    with pytest.warns(redxr.ValidityWarning, match="force depends on where this band ends"):
        redxr.simulate(pair(1), FIELD, initial=run(pair(0.3)), times=[4e-14])


def test_systems_and_runs_are_pickled():
    assert pickle.loads(pickle.dumps(UNLIKE)) == UNLIKE
    assert_same(pickle.loads(pickle.dumps(run())), run())


@pytest.mark.slow
def test_a_run_is_computed_by_other_processes():
    distributed = pytest.importorskip("distributed")
    expected = run(chunks={"particle": 2}).compute()
    with distributed.Client(n_workers=1, threads_per_worker=1, dashboard_address=None):
        assert_same(run(chunks={"particle": 2}).compute(), expected)


@pytest.mark.filterwarnings("ignore:the expected covariance")
def test_a_sweep_of_the_force_alone_is_saved_and_keeps_its_dimensions(tmp_path):
    swept = redxr.sweep(lambda r: run(pair(r), variables=["force"], particles=40), r=[0.2, 0.3])
    ds = swept.red.save(tmp_path)
    assert ds.red.mean("force").sizes == {"r": 2, "site": 2, "axis": 3}
    found = ds.sel(site=1, axis="z").red.expectation().force.isel(time=0) / FORCE
    assert found.values == pytest.approx([-0.842846, -4.58650e-2], rel=6e-3)


def test_analyses_of_unlike_sites_take_no_mass_or_size_from_the_first():
    def at(factor):
        mass = np.multiply(UNLIKE.mass, (factor, 1, 1))
        system = redxr.Dipoles(positions=UNLIKE.positions, mass=mass, charge=UNLIKE.charge)
        return run(system, redxr.VacuumField(n_modes=500), particles=200)

    ds = redxr.sweep(at, factor=[1, 1000]).compute()
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert "energy" not in ds.red.moments()
        assert "magnetic_moment" not in ds.isel(factor=1, site=2).red.angular_momentum()
    with pytest.raises(ValueError, match="the sites differ"):
        ds.red.energy()


def test_filled_samples_of_several_sites_are_noticed():
    ds = run(particles=100).compute()
    with pytest.warns(redxr.ValidityWarning, match="filled in, clipped or copied"):
        ds.assign(x=ds.x.clip(max=SIGMA / 2)).red.moments()


def test_what_takes_one_site_says_so():
    with pytest.raises(ValueError, match="needs one site"):
        run().red.plot.orbit()
    with pytest.raises(ValueError, match="from_arrays does not take"):
        redxr.from_arrays(np.ones((5, 2, 3)), [0, 1e-15], system=UNLIKE)
    with pytest.raises(ValueError, match="in a sweep of their distance"):
        run().red.plot.force()


RUN_FILE = """
particles = 3000
seed = 1
[dipoles]
positions = [[0, 0, 0], [0, "6 nm", 0]]
mass = "1 m_e"
charge = "126 e"
[field]
n_modes = 200
"""


def test_the_command_prints_each_sites_force_beside_its_own_references(in_tmp_path):
    Path("pair.toml").write_text(RUN_FILE)
    printed = command("run", "pair.toml").stdout
    assert "along y, at site 0" in printed
    assert "mean force (N)" in printed
    assert Path("run.png").exists()
    assert "2 dipoles, 6e-09 m from a neighbour" in command("info", "run.zarr").stdout
    rows = pd.read_csv(io.StringIO(command("extend", "run.zarr", "--format", "csv").stdout))
    rows = rows[(rows.quantity == "mean_force") & (rows.axis == "y")]
    assert np.sign(rows.quantum).tolist() == [1, -1]
    assert (abs(rows.value - rows.quantum) < 4 * rows.error).all()
    assert (rows.finite_band / rows.quantum).values == pytest.approx(1, abs=2e-3)


@pytest.mark.parametrize("variables", ['"x", "p"', '"x", "force"'])
def test_the_command_draws_unlike_sites_and_needs_no_momentum(variables, in_tmp_path):
    text = RUN_FILE.replace('"1 m_e"', '["1 m_e", "2 m_e"]').replace("3000", "40")
    Path("pair.toml").write_text(f"variables = [{variables}]\ntimes = [0, 1e-15]{text}")
    assert ("mean force" in command("run", "pair.toml").stdout) == ("force" in variables)
    assert Path("run.png").exists()


def test_the_picture_has_samples_only_where_they_can_show_the_force():
    ds = pairs_at_distances()
    ax = ds.red.plot.force()[0].axes
    curves = {line.get_label(): line.get_data() for line in ax.lines}
    sampled = ax.containers[0].lines[0].get_data()
    assert sampled[0].tolist() == pytest.approx([0.17, 0.2])
    assert sampled[1][1] == pytest.approx(0.8428, abs=0.25)
    assert curves["exact average"][1][1:] == pytest.approx([0.842846, 5.96976e-8], rel=2e-3)
    distances, quantum = curves["quantum"]
    assert quantum[-1] == pytest.approx(5.96976e-8, rel=1e-5)
    london, retarded = (values for label, (_, values) in curves.items() if "R" in label)
    np.testing.assert_allclose(london * distances**7, 6 * 27e-6 / 16)
    np.testing.assert_allclose(retarded * distances**8, 7 * 207e-6 / 16 / np.pi)


@pytest.mark.slow
def test_the_comparison_finds_no_disagreement():
    study = Study(quick=True, seed=1)
    for part in SUBJECTS["dipoles"]:
        part(study)
    verdicts = [row.verdict for row in study.findings]
    assert verdicts[:3] == ["yes"] * 3
    assert verdicts.count("built in") == 5
    assert "NO" not in verdicts


def test_site_labels_order_all_arguments_alike_and_new_ones_are_refused():
    labels = {"site": [1, 0]}
    positions = xr.DataArray(TWO[::-1], labels, ("site", "axis"))
    system = redxr.Dipoles(positions=positions, mass=xr.DataArray([2e-30, 1e-30], labels))
    assert system == redxr.Dipoles(positions=TWO, mass=[1e-30, 2e-30])
    with pytest.raises(ValueError, match="labels out of order"):
        redxr.Dipoles(positions=positions, mass=[2e-30, 1e-30])
    for names in ([1, 2, 3], [*"abc"]):
        with pytest.raises(ValueError, match="relabel the result"):
            run().assign_coords(site=names).red.expectation()


@pytest.mark.parametrize("centre", [3, 5])
def test_power_where_the_band_has_faded_or_ended_is_warned_of(centre):
    def spectrum(omega):
        return 5.27e-35 * omega * (1 + 2e4 * np.exp(-(((omega / 1e16 - centre) / 0.2) ** 2)))

    with pytest.warns(redxr.ValidityWarning, match="outside the band"):
        run(pair(0.31), redxr.VacuumField(n_modes=500, spectrum=spectrum))
