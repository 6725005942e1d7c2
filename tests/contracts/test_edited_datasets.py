"""Every analysis of `ds.red` against every edit: the right number, a warning or a refusal."""

import inspect
import re
import traceback
import warnings
from collections.abc import Callable
from functools import cache
from itertools import product
from typing import NamedTuple

import dask
import numpy as np
import pytest
import xarray as xr

import redxr
from tests.support.atoms import atoms
from tests.support.helpers import broad, quietly

COUNT, HALF = 48, 24  # particles
SPRING = broad(reaction=1e-2, dimensions=2)


def spring(times, other):
    field = redxr.VacuumField(n_modes=200, band=SPRING.band(24), temperature=1e6 * other)
    arguments = {"initial": "steady", "variables": ("x", "p", "field")}
    times = times * SPRING.transient_time
    return quietly(SPRING, field, particles=COUNT, seed=1, times=times, **arguments)


def atom(other):
    """Some are lost within a few orbits, as they start close to the threshold."""
    system = redxr.Atom(z=12 + other, ionised_above=-0.49)
    variables = ("x", "p", "energy", "angular_momentum")
    return atoms(system, orbits=np.arange(8) * 1.382, particles=COUNT, variables=variables)


def beam(other):
    def run(open):
        field = redxr.VacuumField(boundary=redxr.Slits(width=62e-9, separation=272e-9, open=open))
        system = redxr.Beam(energy=f"{600 + 300 * other} eV")
        return redxr.simulate(system, field, particles=COUNT, seed=1)

    return redxr.sweep(run, open=["left", "right", "both"])


RUNS = {
    "spring": lambda other: spring(np.arange(100) / 7.3, other),
    "dense": lambda other: spring(np.arange(80) / 1100, other),
    "atom": atom,
    "beam": beam,
}
# The runs that each analysis is tried on, and its arguments. A new analysis must be added here.
ANALYSES = {
    "modes": ("spring", lambda ds: ds.red.modes(4)),
    "fields": ("spring", lambda ds: ds.red.fields(4, time=1e-15)),
    "expectation": ("spring", lambda ds: ds.isel(time=0).red.expectation()),
    "modulation_time": ("spring", lambda ds: ds.red.modulation_time()),
    "vacuum_map": ("beam", lambda ds: ds.isel(open=2).red.vacuum_map(x=[0], y=[5e-8])),
    "steady": ("spring", lambda ds: ds.red.steady().red.phase_space(3)),
    "decorrelated": ("spring", lambda ds: ds.red.decorrelated().red.phase_space(3)),
    "energy": ("spring atom", lambda ds: ds.red.energy()),
    "envelope": ("spring", lambda ds: ds.red.envelope(complex=True)),
    "histogram": ("spring atom beam", lambda ds: ds.red.histogram("p", 5)),
    "phase_space": ("spring", lambda ds: ds.red.phase_space(3)),
    "sections": ("dense", lambda ds: ds.red.sections(1, 3)),
    "reconstruction": ("spring", lambda ds: ds.red.reconstruction(3)),
    "higher_moments": ("spring", lambda ds: ds.red.higher_moments(orders=2)),
    "ground_state_test": ("spring", lambda ds: ds.red.ground_state_test()),
    "moments": ("spring atom beam", lambda ds: ds.red.moments()),
    "mean": ("spring atom beam", lambda ds: ds.red.mean(lambda ds: ds.x**2)),
    "correlation": ("spring", lambda ds: ds.red.correlation("x", "p")),
    "jackknife": ("spring", lambda ds: ds.red.jackknife(lambda ds: ds.red.mean(abs(ds.x)))),
    "quadratures": ("spring", lambda ds: ds.red.quadratures(None)),
    "angular_momentum": ("spring", lambda ds: ds.red.angular_momentum()),
    "deflection": ("dense", lambda ds: ds.red.deflection(1)),
    "power_balance": ("spring", lambda ds: ds.red.power_balance()),
    "autocorrelation": ("spring", lambda ds: ds.red.autocorrelation()),
    "spectrum": ("spring", lambda ds: ds.red.spectrum()),
    "coherence_time": ("spring", lambda ds: ds.red.coherence_time()),
    "survival": ("atom", lambda ds: ds.red.survival()),
    "elements": ("atom", lambda ds: ds.red.elements()),
    "mean_elements": ("atom", lambda ds: ds.red.mean_elements()),
    "screen": ("beam", lambda ds: ds.red.screen(bins=3)),
    "interference": ("beam", lambda ds: ds.red.interference(bins=3)),
}
READ_NO_SAMPLES = {"modes", "fields", "expectation", "modulation_time", "vacuum_map"}


@cache
def run_of(name, other=0):
    return RUNS[name](other).compute()


def in_nm(ds):
    return ds.assign(x=(ds.x * 1e9).assign_attrs(units="nm"))


def halves(ds, dim):
    middle = ds.sizes[dim] // 2
    return ds.isel({dim: slice(middle)}), ds.isel({dim: slice(middle, None)})


def joined(first, second, dim):
    return xr.concat([first, second], dim, data_vars="all", coords="different", compat="equals")


def with_other(ds, run, dim):
    other = run_of(run, 1).assign_coords(time=ds.time) if dim == "particle" else run_of(run, 1)
    return joined(halves(ds, dim)[0], halves(other, dim)[1], dim)


def half_in_nm(ds, dim, join=joined):
    first, second = halves(ds, dim)
    return join(in_nm(first), second, dim)


def last_x(ds):
    return ds.x.isel(time=-1, axis=0, open=0, missing_dims="ignore").compute().drop_vars("time")


def every_second(ds):
    return ds.isel(particle=slice(None, None, 2))


def one_step_later(ds):
    return ds.isel(time=slice(-1)).assign_coords(time=ds.time[1:])


class Edit(NamedTuple):
    make: Callable  # of the Dataset and the name of its run
    same_as: Callable = lambda ds: ds  # the unedited samples that give the right number
    is_harmless: bool = False  # so that neither a warning nor a refusal will do
    needs_times: bool = False


def harmless(make, same_as=lambda ds: ds):
    return Edit(lambda ds, run: make(ds), same_as, is_harmless=True)


def in_time(make):
    return Edit(lambda ds, run: make(ds), needs_times=True)


EDITS = {
    "float32 in nm, transposed": harmless(lambda ds: in_nm(ds).astype("float32").transpose()),
    "sorted by value": harmless(lambda ds: ds.sortby(last_x(ds).fillna(0))),
    "rejoined in reverse": harmless(lambda ds: joined(*halves(ds, "particle")[::-1], "particle")),
    "where, dropped": harmless(lambda ds: ds.where(ds.particle % 2 == 0, drop=True), every_second),
    "where": Edit(lambda ds, run: ds.where(ds.particle % 2 == 0), every_second),
    "where, by value": Edit(lambda ds, run: ds.where(ds.x < ds.x.std())),
    "fillna": Edit(lambda ds, run: ds.where(ds.particle % 2 == 0).fillna(0), every_second),
    "repeated particles": Edit(lambda ds, run: ds.isel(particle=np.arange(2 * COUNT) // 2)),
    "particles in m and nm": Edit(lambda ds, run: half_in_nm(ds, "particle")),
    "combine_by_coords of m and nm": Edit(
        lambda ds, run: half_in_nm(
            ds, "particle", lambda a, b, dim: xr.combine_by_coords([a, b], combine_attrs="override")
        )
    ),
    "particles of other physics": Edit(lambda ds, run: with_other(ds, run, "particle")),
    "times in m and nm": in_time(lambda ds: half_in_nm(ds, "time")),
    "times of other physics": Edit(lambda ds, run: with_other(ds, run, "time"), needs_times=True),
    "reversed times": in_time(lambda ds: ds.isel(time=slice(None, None, -1))),
    "repeated times": in_time(lambda ds: ds.isel(time=np.arange(2 * ds.sizes["time"]) // 2)),
    "interp": in_time(lambda ds: ds.interp(time=ds.time.values[1:] - ds.time.values[1] / 2)),
    "reindex": in_time(lambda ds: ds.reindex(time=ds.time.values * 0.9, method="nearest")),
    "coarsen": in_time(lambda ds: ds.coarsen(time=2).mean()),
    "coarsen to times of the run": in_time(lambda ds: ds.coarsen(time=3, boundary="trim").mean()),
    "rolling": in_time(lambda ds: ds.rolling(time=ds.sizes["time"] // 4, min_periods=1).mean()),
    "shift": Edit(lambda ds, run: ds.shift(time=1), one_step_later, needs_times=True),
    "shifted times": in_time(lambda ds: ds.assign_coords(time=ds.time + ds.time.values[2])),
}


def result_of(analyse, ds):
    with dask.config.set(scheduler="synchronous"):
        result = analyse(ds).compute()
    return result.to_dataset(name="value") if isinstance(result, xr.DataArray) else result


@cache
def reference_of(name, run, same_as):
    """The result of the unedited samples, and the warnings that even they get."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = result_of(ANALYSES[name][1], same_as(run_of(run)))
    return result, [re.escape(str(each.message)) for each in caught]


def outcome_of(analyse, ds, usual):
    """The result, or else the text of a refusal or of a warning that is not among the `usual`."""
    with warnings.catch_warnings():
        # An atom's averages are always over its survivors, whose number is part of the message.
        # NumPy warns too if zeros put an electron on the nucleus, but that does not count.
        for message in (*usual, ".*over the survivors", "divide by zero"):
            warnings.filterwarnings("ignore", message)
        try:
            return result_of(analyse, ds)
        except (ValueError, redxr.ValidityWarning) as error:
            # An error from inside xarray or NumPy is an accident, and no refusal.
            frame, _ = list(traceback.walk_tb(error.__traceback__))[-1]
            if not frame.f_globals["__name__"].startswith("redxr"):
                raise
            return str(error)


def agrees(found, right, *, is_whole):
    """Whether each value is that of the same particle and time in `right`, or is masked."""
    for dim in {"particle", "time"} & set(found.dims):
        if dim not in right.dims:
            return False
        # The rest of a joined Dataset is of another run, and has its own labels in `model`.
        own = found[dim].isin(right[dim])
        for name in {"temperature", "z", "energy"} & set(found.coords) & set(right.coords):
            own = own & (found[name] == right[name]) if found[name].dims == (dim,) else own
        if not own.any():
            return False
        found = found.isel({dim: own.values})
        right = right.sel({dim: found[dim].values})
    for name in {*found.data_vars, *({"error"} & set(found.coords))} - {"samples", "excluded"}:
        a = found[name].values * 1.0
        b = right[name].variable.set_dims(found[name].sizes).values * 1.0
        is_masked = np.isnan(a) if not is_whole else np.isnan(a) & np.isnan(b)
        tolerance = 2e-3 * np.abs(np.nan_to_num(b)).max()
        if not ((abs(a - b) <= tolerance) | is_masked).all():
            return False
    return True


def test_the_contract_lists_every_analysis():
    methods = {name for name, _ in inspect.getmembers(type(xr.Dataset().red), inspect.isfunction)}
    assert {name for name in methods if not name.startswith("_")} - {"save"} == set(ANALYSES)


def cases():
    """All take a minute, so those whose path another case also takes are marked as slow."""
    quick = {
        False: set(EDITS) - {"rejoined in reverse", "where, dropped", "where, by value", "shift"},
        True: {"particles in m and nm", "times in m and nm", "interp"},
    }
    for kind, is_lazy in product(EDITS, quick):
        marks = () if kind in quick[is_lazy] else pytest.mark.slow
        name = f"{kind}, {'lazy' if is_lazy else 'in memory'}"
        yield pytest.param(kind, is_lazy, marks=marks, id=name)


@pytest.mark.parametrize(("kind", "is_lazy"), list(cases()))
def test_an_edit_gives_the_right_number_a_warning_or_a_refusal(kind, is_lazy):
    edit, failures = EDITS[kind], []
    for run in RUNS:
        ds = run_of(run)
        if edit.needs_times and ds.sizes["time"] < 4:
            continue
        edited = edit.make(ds.chunk(particle=HALF) if is_lazy else ds, run)
        for name, (runs, analyse) in ANALYSES.items():
            if run not in runs.split() or (is_lazy and name in READ_NO_SAMPLES):
                continue
            right, usual = reference_of(name, run, edit.same_as)
            if isinstance(found := outcome_of(analyse, edited, usual), str):
                failures += [f"{name} of {run}: {found}"] if edit.is_harmless else []
            elif not agrees(found, right, is_whole=edit.is_harmless):
                failures.append(f"{name} of {run} is wrong without a word")
    assert not failures, "\n".join(failures)
