"""A user's quantities and arrays keep their meaning: their units, labels and events."""

import numpy as np
import pytest
import xarray as xr
from scipy import signal

import redxr
from tests.ensemble.test_events import beyond
from tests.support.helpers import FIELD, OSC

NORMAL = np.random.default_rng(1).normal(size=(2, 40, 30))
DIMS = ("particle", "time")


def plane(unit):
    variables = {name: (DIMS, v, {"units": unit}) for name, v in zip("xy", NORMAL, strict=True)}
    return xr.Dataset(variables, {"time": np.arange(30.0)})


def test_a_function_sees_all_of_a_users_variables_in_the_users_units():
    ds = plane("nm")
    found = ds.red.mean(lambda ds: ds.x**2 + ds.y**2)
    assert found == pytest.approx((NORMAL**2).sum(axis=0).mean())
    assert not ds.red.mean(ds.x**2).attrs.get("units")
    ratio = ds.red.jackknife(lambda ds: ds.y.std() / ds.x.std())
    assert ratio == pytest.approx(NORMAL[1].std() / NORMAL[0].std())
    assert ratio.error == pytest.approx(1200**-0.5, rel=0.4)
    assert ds.red.mean(lambda ds: ds.x).identical(ds.red.mean("x"))


@pytest.mark.parametrize(("unit", "size"), [("px", 1), ("au", 1), ("µm", 1e-6), ("Å", 1e-10)])
def test_only_a_metric_unit_of_own_data_is_converted(unit, size):
    sigma = plane(unit).red.moments().sigma_x
    assert sigma / size == pytest.approx(NORMAL[0].std(), rel=1e-3)
    assert sigma.units == (unit if size == 1 else "m")


def test_a_result_has_no_unit_that_arithmetic_has_outdated():
    ds = redxr.simulate(OSC, FIELD, particles=20, seed=1).compute()
    found = ds.red.jackknife(
        lambda ds: {
            "sigma": (sigma := ds.red.moments().sigma_x),
            "square": sigma**2,
            "stated": (sigma**2).assign_attrs(units="m²"),
            "ratio": ds.red.mean("energy") / 1e-18,
        }
    )
    units = [found[name].attrs.get("units") for name in ("sigma", "square", "stated", "ratio")]
    assert units == ["m", None, "m²", None]
    assert not ds.assign(u=ds.x**2).red.mean("u").attrs.get("units")


def test_a_jackknife_of_increments_has_no_error_from_the_jumps_that_it_makes():
    noise = np.random.default_rng(2).normal(size=20_000)
    ds = xr.Dataset({"x": ("time", signal.lfilter([1], [1, -0.995], noise))})
    ds = ds.assign_coords(time=np.arange(noise.size))
    found = ds.red.jackknife(lambda ds: (ds.x.diff("time") ** 2).mean())
    assert np.isnan(found.error)
    assert "jump" in found.error.comment


@pytest.fixture(scope="module")
def stopped():
    """Particles that have all ended, at many samples."""
    until, size = beyond(0.2 * OSC.sigma_x), {"duration": 5e-13, "sample_every": 1e-14}
    return redxr.simulate(OSC, FIELD, particles=30, seed=1, until=until, **size).compute()


def test_a_function_of_the_event_time_counts_each_particle_once(stopped):
    times = stopped.event_time.values[:, -1]
    assert stopped.red.mean(stopped.event_time**2) / (times**2).mean() == pytest.approx(1)
    named = stopped.assign(fs=stopped.event_time * 1e15)
    assert named.red.mean("fs") == named.red.mean(named.fs) == pytest.approx(times.mean() * 1e15)
    phase = stopped.red.mean(lambda ds: ds.event_time * ds.omega0)
    assert phase == pytest.approx(times.mean() * OSC.omega0)
    assert stopped.red.mean(stopped.event_time < np.median(times)) == 0.5
    assert stopped.red.histogram(stopped.event_time * 1e15, 4).samples == 30
    with pytest.warns(redxr.ValidityWarning, match="have been stopped"):
        ended = stopped.red.mean(stopped.event_time.notnull(), dim="particle")
    assert ended.values == pytest.approx((times[:, None] <= stopped.time.values).mean(axis=0))


def test_event_times_that_were_dropped_or_masked_are_not_made_up(stopped):
    with pytest.raises(ValueError, match="needs 'event_time'"):
        redxr.simulate(OSC, FIELD, initial=stopped[["x", "p", "status"]], duration=6e-13)
    masked = stopped.assign(event_time=stopped.event_time.where(stopped.particle > 9))
    with pytest.warns(redxr.ValidityWarning) as caught:
        assert masked.red.survival(times=[0.0]).survival == 1
    assert any("10 particles is masked" in str(each.message) for each in caught)


def test_conditions_in_different_units_are_warned_of():
    def mixed(x, t, a=1e-8, end=1e-12):
        return max(x - a, t - end)

    with pytest.warns(redxr.ValidityWarning, match="divide each by its scale"):
        redxr.simulate(OSC, FIELD, until=mixed)
    redxr.simulate(OSC, FIELD, until=lambda x, t: max(x / 1e-8 - 1, t / 1e-12 - 1))


def labelled(**coordinates):
    coordinates = {"particle": np.arange(40) + 10, "time": np.arange(30.0)} | coordinates
    return xr.DataArray(NORMAL.transpose(1, 2, 0), coordinates, (*DIMS, "axis"))


@pytest.mark.parametrize("axes", [[0, 1], ["x", "y"]])
def test_from_arrays_pairs_x_and_p_by_their_labels(axes):
    x = labelled(axis=axes)
    ds = redxr.from_arrays(x, x.time, x[::-1, :, ::-1])
    assert (ds.x == ds.p).all()
    assert list(ds.particle) == list(x.particle)


def test_from_arrays_refuses_labels_that_do_not_fit():
    x, late = labelled(), labelled(time=np.arange(30.0) + 1.7e9)
    with pytest.raises(ValueError, match="other labels along 'particle'"):
        redxr.from_arrays(x, x.time, x.assign_coords(particle=x.particle + 1))
    with pytest.raises(ValueError, match="p is labelled with other times"):
        redxr.from_arrays(late[:, :-1], late.time[:-1], late[:, 1:])
    with pytest.raises(ValueError, match="axes .'x', 'z'."):
        redxr.from_arrays(labelled(axis=["x", "z"]), x.time)
    shared = redxr.VacuumField(directions="shared")
    with pytest.warns(redxr.ValidityWarning, match="share its directions"):
        redxr.from_arrays(x[..., 0], x.time, system=OSC, field=shared)
