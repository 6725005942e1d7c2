"""Standard errors against the true scatter, and verdicts against their false-alarm rate."""

import warnings
from functools import cache

import numpy as np
import pytest
from scipy import stats

import redxr
from redxr import simulate
from tests.support.cli import printed_results
from tests.support.helpers import FIELD, OMEGA, OSC, broad, quietly, tesla

WIDE = broad()
SYSTEMS = {
    "line": WIDE,
    "space": broad(dimensions=3),
    "magnetic": broad(tesla(1, WIDE), dimensions=2),
    "quartic": broad(redxr.Quartic(beta=0.02), reaction=1e-2),
}
FIELDS = {
    "default": {},
    "gaussian": {"amplitudes": "gaussian"},
    "averaged": {"directions": "averaged"},
    "both": {"amplitudes": "gaussian", "directions": "averaged"},
    "shared": {"directions": "shared"},
    "warm": {"temperature": 1e5},
    "spherical": {"sampling": "spherical", "angles": (2, 1)},
}
PROMISE = 1.3  # the most that an error, or the rms of z, may be off by
FALSE_ALARMS = 0.0027


def field_of(system, kind, modes=200):
    band = system.band(24)
    return redxr.VacuumField(n_modes=modes * np.size(band) // 2, band=band, **FIELDS[kind])


def run(name, kind, share, particles, seed=1, modes=200, step=1 / 3.13):
    """A steady run over this share of τ_int; at one time if it is 0."""
    system = SYSTEMS[name]
    field, first = field_of(system, kind, modes), (name == "quartic") * 5 * system.transient_time
    last = share * float(quietly(system, field).time[0])
    times = np.arange(first, last, step * system.transient_time) if share else [first]
    every = {"initial": "steady", "variables": ("x", "p", "field")}
    return quietly(system, field, particles=particles, seed=seed, times=times, **every)


@cache
def ensemble(*arguments, **keywords):
    return run(*arguments, **keywords).compute()


def groups(ds, size):
    """The particles as repeats of a run of `size`."""
    count, repeats = ds.sizes["particle"] // size, ds.isel(particle=slice(size))
    return repeats.assign_coords(seed=("repeat", np.arange(count))).assign(
        {
            name: (("repeat", *v.dims), v.values[: count * size].reshape(count, size, *v.shape[1:]))
            for name, v in ds.items()
        }
    )


def statistics(ds, widths):
    """Each one's values and errors, along x."""
    found = [ds.red.moments()]
    if "tesla" not in ds.coords:
        found.append(ds.red.quadratures(None)[["in_phase", "in_phase_error"]])
    found += [ds.red.angular_momentum()] if "axis" in ds.dims else []
    found += [] if {"tesla", "beta"} & set(ds.coords) else [ds.red.power_balance()]
    assert all(each[n].dims == each[n[:-6]].dims for each in found for n in each if "_error" in n)
    pairs = {
        name: (each[name], each[f"{name}_error"])
        for each in found
        for name in each
        if f"{name}_error" in each
    }
    powers = ds.red.higher_moments(orders=[3, 4])
    for n in (3, 4):
        pairs[f"power {n}"] = powers.moment.sel(order=n), powers.moment_error.sel(order=n)
    density = ds.red.histogram("x", np.array([-0.2, 0.2, 1.5, 2]) * widths)
    for index in (0, 2):
        pairs[f"bin {index}"] = density.isel(x_bin=index), density.error.isel(x_bin=index)
    return {
        name: [part.isel(axis=0, missing_dims="ignore").values for part in pair]
        for name, pair in pairs.items()
    }


def assert_covered(repeats, whole, missing=()):
    """Each error is within the promise, give or take three errors of the measured ratio."""
    width = float(whole.x.std())
    truth = statistics(whole, width)
    for name, (values, errors) in statistics(repeats, width).items():
        known = np.isfinite(errors)
        assert known.mean() < 0.5 if name.startswith(missing) else known.mean() > 0.9, name
        if known.mean() < 0.5:
            continue
        scatter = (values - values.mean()) ** 2 / np.mean(errors[known] ** 2)
        for squares in (scatter, ((values - truth[name][0]) / errors)[known] ** 2):
            noise = stats.sem(squares) / squares.mean() / 2
            assert abs(np.log(squares.mean()) / 2) < np.log(PROMISE) + 3 * noise, name


@pytest.mark.parametrize(
    ("name", "kind", "share", "size", "missing"),
    [
        ("line", "default", 1, 1, ()),
        ("line", "averaged", 1, 1, ()),
        ("line", "spherical", 1, 1, ()),
        ("line", "gaussian", 0.3, 1, ("bin",)),
        ("line", "warm", 1, 5, ()),
        ("space", "default", 1, 1, ()),
        ("space", "gaussian", 0.3, 5, ()),
        ("magnetic", "default", 1, 1, ()),
        ("magnetic", "both", 0.3, 5, ()),
        ("line", "default", 0, 5, ("excess",)),
        ("space", "averaged", 0, 30, ()),
        ("magnetic", "gaussian", 0, 30, ()),
    ],
)
def test_errors_cover_the_scatter_of_repeats(name, kind, share, size, missing):
    ds = ensemble(name, kind, share, 600 * size)
    assert_covered(groups(ds, size), ds, missing)


@pytest.mark.parametrize(
    ("size", "missing"),
    [(1, ("mean", "excess", "power")), (5, ("excess", "power 4"))],
)
def test_errors_of_a_nonlinear_system_cover_or_are_missing(size, missing):
    ds = ensemble("quartic", "both", 1, 640, modes=1200)
    assert_covered(groups(ds, size), ds, missing)


def test_errors_cover_the_scatter_of_shared_directions():
    name = "magnetic"
    runs = redxr.sweep(
        lambda draw: run(name, "shared", 0, 1000, seed=draw, modes=50), draw=range(100)
    )
    assert_covered(runs.compute(), ensemble(name, "default", 0, 100_000, modes=50))


def test_what_cancels_along_a_densely_sampled_trajectory_has_a_small_error():
    ds = ensemble("line", "default", 0.3, 200, step=WIDE.period / WIDE.transient_time / 7.3)
    assert_covered(groups(ds, 1), ds, ("bin",))


def test_uneven_times_and_a_start_at_rest_are_covered():
    ds = ensemble("line", "default", 1, 600).isel(time=[*range(30), 50, -1, 60])
    assert_covered(groups(ds, 1), ds, ("bin",))
    grid = {"particles": 400, "seed": 1, "sample_every": WIDE.transient_time / 3.13}
    found = quietly(WIDE, field_of(WIDE, "default"), **grid).compute().red.moments("time")
    ratio = float(found.energy.std() / found.energy_error.mean())
    assert ratio == pytest.approx(1, abs=4 / (2 * 400) ** 0.5)
    assert found.mean_x_error.isnull().all()


def test_a_large_ensemble_has_the_errors_of_its_own_scatter():
    ds = ensemble("line", "default", 0, 3000).isel(time=0)
    found, x = ds.red.moments(), stats.zscore(ds.x.values)
    influences = {
        "mean_x": ds.x.values,
        "sigma_x": float(ds.x.std()) * x**2 / 2,
        "energy": ds.red.energy().values,
        "excess_kurtosis": x**4 - 4 * np.mean(x**3) * x - 2 * np.mean(x**4) * x**2,
    }
    for name, influence in influences.items():
        np.testing.assert_allclose(found[f"{name}_error"], stats.sem(influence), rtol=1e-6)


@pytest.mark.parametrize("var", ["x", "energy", "amplitude"])
def test_sparse_bins_have_the_error_of_the_share_that_they_expect(var):
    ds = ensemble("line", "default", 0, 400_000, modes=60)
    found = groups(ds, 20).red.histogram(var, 15)
    filled = (found > 0).sum("repeat") > 100
    ratio = ((found.error**2).mean("repeat") ** 0.5 / found.std("repeat"))[filled]
    assert filled.sum() > 8
    assert (abs(np.log(ratio)) < np.log(PROMISE)).all()


@pytest.mark.usefixtures("no_summary_picture")
def test_a_missing_error_has_its_reason_also_in_the_printed_table(tmp_path):
    ds = simulate(OSC, FIELD, particles=3, seed=1)
    error = ds.red.moments().sigma_x_error
    assert np.isnan(error)
    assert "too few independent samples" in error.comment
    assert "is NaN where there are too few independent samples" in printed_results(
        ds, tmp_path / "few"
    )
    enough = simulate(OSC, FIELD, particles=30, seed=1)
    assert "NaN" not in printed_results(enough, tmp_path / "enough")


def test_batches_grow_past_an_error_that_is_missing_at_first():
    first = simulate(OSC, FIELD, particles=100, seed=1, times=[OSC.transient_time])
    assert first.red.moments().excess_kurtosis_error.isnull()
    grown = redxr.run_until(first, error=0.2, statistic="excess_kurtosis")
    assert grown.red.moments().excess_kurtosis_error <= 0.2


def test_the_modes_do_not_vouch_for_other_samples():
    ds = ensemble("line", "default", 1, 600).isel(particle=slice(10))
    louder = ds.assign(x=ds.x * 100, p=ds.p * 100).red.moments()
    assert louder.sigma_x_error > 30 * ds.red.moments().sigma_x_error


def test_the_least_variance_of_a_round_state_has_no_error_from_few_particles():
    found = ensemble("line", "default", 0, 3000).isel(particle=slice(5)).red.quadratures()
    assert found.squeezed_error.isnull().all()
    assert "bias" in found.squeezed_error.comment
    assert found.in_phase_error.notnull().all()


@pytest.mark.parametrize(
    ("kind", "share", "size"),
    [("both", 0, 5), ("both", 0, 30), ("averaged", 0, 30), ("both", 1, 1), ("default", 1, 1)],
)
def test_the_ground_state_is_rejected_at_the_stated_rate(kind, share, size):
    repeats = 10_000
    ds = run("line", kind, share, repeats * size, modes=80)[["x", "p"]].compute()
    alarms = repeats - int(groups(ds, size).red.ground_state_test().agrees.sum())
    # Along a trajectory x and p say the same, and their alarms count once.
    least = FALSE_ALARMS * (0.4 if share else 1)
    assert stats.poisson.ppf(1e-4, least * repeats) <= alarms
    assert alarms <= stats.poisson.isf(1e-4, FALSE_ALARMS * repeats)


def test_the_band_and_the_modes_are_allowed_for_in_their_own_direction_only():
    ds = ensemble("line", "default", 0, 400_000, modes=60)
    expected = ds.red.expectation()
    short = float(expected.sigma_x.item() / WIDE.sigma_x)
    assert short < 0.99
    assert expected.excess_kurtosis < -0.09
    for factor, agrees in ((1, True), (1 / short, True), (short, False), (short**-2, False)):
        assert ds.assign(x=ds.x * factor).red.ground_state_test().agrees == agrees


def test_the_guides_example_is_the_ground_state():
    ds = simulate(OSC, FIELD, particles=5000, seed=1, sample_every=OSC.transient_time / 10)
    assert ds.red.steady().red.ground_state_test().agrees


def test_a_small_ensemble_tells_a_wrong_temperature():
    cold, warm = (ensemble("line", kind, 0, 3000) for kind in ("default", "warm"))
    found = groups(cold.assign(x=warm.x, p=warm.p), 30).red.ground_state_test()
    # Either of two independent variances may give it away, at a tenth of the false alarms.
    ratio = float(warm.x.var() / WIDE.sigma_x**2)
    missed = stats.chi2.cdf(stats.chi2.isf(FALSE_ALARMS / 10, 29) / ratio, 29) ** 2
    assert found.agrees.sum() <= stats.binom.isf(1e-4, 100, missed)


def test_far_too_few_modes_do_not_pass():
    with pytest.warns(redxr.ValidityWarning, match="more n_modes"):
        assert not ensemble("line", "averaged", 0, 20_000, modes=12).red.ground_state_test().agrees


def test_a_verdict_on_two_particles_is_warned_of():
    with pytest.warns(redxr.ValidityWarning, match="agree with almost any state"):
        simulate(OSC, FIELD, particles=2, seed=1).red.ground_state_test()


def test_unsettled_or_missing_samples_get_no_verdict():
    ds = simulate(OSC, FIELD, particles=10, seed=1, times=[OSC.transient_time]).compute()
    steady = ensemble("line", "default", 0, 3000)
    for part, words in ((ds, "not settled"), (steady.where(steady.particle > 0), "are missing")):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            found = part.red.ground_state_test()
        assert any(words in str(warning.message) for warning in caught)
        assert np.isnan(found.p_value)
        assert not found.agrees


@pytest.mark.parametrize(
    ("system", "particles", "words"),
    [
        (WIDE, 1, "allows no verdict"),
        (broad(redxr.Quartic(beta=0.01)), 50, "has a Quartic"),
        (broad(redxr.Modulation(depth=0.001, omega=2 * OMEGA)), 50, "has a Modulation"),
    ],
)
def test_the_ground_state_test_refuses_what_it_cannot_judge(system, particles, words):
    with pytest.raises(ValueError, match=words):
        quietly(system, FIELD, particles=particles, seed=1).red.ground_state_test()


def test_a_long_record_has_the_errors_that_all_its_times_give(monkeypatch):
    times = np.linspace(0, 12, 5001) * WIDE.transient_time
    ds = quietly(WIDE, field_of(WIDE, "default"), particles=8, seed=1, times=times).compute()

    def errors():
        return [ds.red.moments(dim=dim).sigma_x_error.values for dim in ("particle", None)]

    each_time, pooled = errors()
    monkeypatch.setattr("redxr.ensemble.dataset._SOME_TIMES", times.size)
    assert np.isfinite(each_time[-1] + pooled)
    np.testing.assert_array_equal(each_time, errors()[0])
    np.testing.assert_allclose(pooled, errors()[1], rtol=1e-2)
