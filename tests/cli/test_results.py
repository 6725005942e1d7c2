"""Each row of the results names its run, its axis and its samples, and has its own references."""

import re

import numpy as np
import pandas as pd
import pytest

import redxr
from redxr.cli.overview import dataset_info_of, facts
from redxr.cli.results import printed, results_of
from tests.support.helpers import FIELD, GROUND, HBAR, OMEGA, OSC, oscillator

pytestmark = pytest.mark.filterwarnings("ignore::redxr.ValidityWarning")


def widths(found):
    return found.tidy().query("quantity == 'sigma_x'")


def test_every_axis_of_a_cavity_has_its_rows_and_its_own_expectation():
    def at(gap):
        field = redxr.VacuumField(n_modes=400, boundary=redxr.Cavity(distance=2e-8, gap=gap))
        return redxr.simulate(oscillator(dimensions=3), field, particles=30, seed=1)

    ds = redxr.sweep(at, gap=[2e-7, 5e-8])
    found, expected = results_of(ds), ds.red.expectation().sigma_x.isel(time=-1)
    rows = widths(found)
    assert list(rows.axis) == [*"xyzxyz"]
    for row in rows.itertuples():
        place = {"gap": row.gap, "axis": row.axis}
        assert row.value / ds.x.sel(place).values.std() == pytest.approx(1, abs=1e-6)
        assert row.finite_band == pytest.approx(float(expected.sel(place)), rel=1e-9, abs=0)
    assert found.tidy().query("quantity == 'energy'").axis.isna().all()
    assert ("along" in found.title, "along z" in printed(found)) == (False, True)


def test_the_axis_along_a_magnetic_field_does_not_get_the_references_of_those_across_it():
    tesla = OSC.mass * OMEGA / OSC.charge  # its cyclotron frequency is ω₀
    system = oscillator(redxr.MagneticField(tesla=tesla), dimensions=3)
    size = {"particles": 4, "times": np.arange(4) * OSC.transient_time, "initial": "steady"}
    rows = widths(results_of(redxr.simulate(system, redxr.VacuumField(), seed=1, **size)))
    across = (HBAR / (2 * OSC.mass * OMEGA * 1.25**0.5)) ** 0.5
    assert set(rows.taken_over) == {"steady part"}
    np.testing.assert_allclose(rows.quantum, [across, across, OSC.sigma_x], rtol=1e-6)
    np.testing.assert_allclose(rows.finite_band, rows.quantum, rtol=0.01)


def test_a_quartic_of_no_strength_has_the_springs_references():
    def at(*forces):
        return redxr.simulate(oscillator(*forces), FIELD, duration=1e-15, seed=1)

    rows = widths(
        results_of(redxr.sweep(lambda beta: at(redxr.Quartic(beta=beta)), beta=[0, 0.01]))
    )
    spring = widths(results_of(at()))
    assert rows.classical.iloc[0] / OSC.sigma_x == pytest.approx(1)
    assert rows.finite_band.iloc[0] / spring.finite_band.item() == pytest.approx(1)


def test_a_free_axis_has_no_quantum_state():
    system = redxr.Oscillator(omega0=0, dimensions=3, forces=[redxr.MagneticField(tesla=5)])
    rows = results_of(redxr.simulate(system, redxr.VacuumField(), duration=1e-14, seed=1)).tidy()
    assert list(rows.query("quantity == 'sigma_p'").quantum.isna()) == [False, False, True]


def test_each_run_of_few_particles_has_the_rows_that_it_would_have_alone():
    def at(mass):
        size = {"particles": 4, "duration": 4e-12, "sample_every": 1e-13}
        return redxr.simulate(redxr.Oscillator(mass=mass), redxr.VacuumField(), seed=1, **size)

    masses = [9.1e-35, 2e-33, 1.5e-34]
    found = results_of(redxr.sweep(at, mass=masses))
    rows = pd.DataFrame(found.tidy())
    for mass, what in zip(masses, ["steady part", "all samples", "steady part"], strict=True):
        alone, own = pd.DataFrame(results_of(at(mass)).tidy()), rows[rows.mass == mass]
        assert set(own.taken_over) == {what}
        for column in ("value", "error", "quantum"):
            np.testing.assert_allclose(own[column], alone[column], rtol=1e-9)
    assert "At mass = 2e-33 kg: there is no steady part" in printed(found)


@pytest.mark.parametrize("name", ["quantum", "classical", "text", "a_unit"])
def test_a_parameter_that_is_named_like_a_column_has_one_name_in_every_table(name):
    values = {"a": [0], name: [1, 1], f"swept_{name}": [3]}
    ds = redxr.sweep(lambda **_: redxr.simulate(OSC, FIELD, seed=1), **values)
    for rows in (results_of(ds).tidy(), facts(dataset_info_of(ds, None), {})):
        assert list(rows.columns[:4]) == ["a", f"swept_swept_{name}", f"swept_{name}", "quantity"]


def notes_of(system=OSC, particles=4000, field=FIELD, **options):
    ds = redxr.simulate(system, field, particles=particles, seed=1, **options)
    return " ".join(results_of(ds).notes())


def test_a_kurtosis_from_few_modes_is_said_to_come_from_them():
    few = redxr.VacuumField(n_modes=500)
    found = results_of(redxr.simulate(OSC, few, particles=4000, seed=1))
    # 500 modes in 220 linewidths put π · 500/220 within the resonance.
    assert "excess kurtosis, as only about 7 of them" in " ".join(found.notes())
    assert ("finite band  " in printed(found), "finite_band" in found.tidy()) == (False, True)
    assert "this field" in printed(found).splitlines()[1]
    # In a magnetic field no reference has the modes' kurtosis, and the note is all there is.
    free = redxr.Oscillator(omega0=0, dimensions=2, forces=[redxr.MagneticField(tesla=5)])
    notes = notes_of(free, field=few)
    assert ("kurtosis" in notes, "cyclotron frequency" in notes) == (True, True)


def test_modes_are_not_blamed_where_their_effect_is_absent_or_too_small_to_show():
    gaussian = redxr.VacuumField(n_modes=500, amplitudes="gaussian", directions="averaged")
    assert "kurtosis" not in notes_of(field=gaussian)
    assert "kurtosis" not in notes_of(field=redxr.VacuumField(n_modes=5000), particles=200)


@pytest.mark.parametrize(
    ("system", "options", "is_steady"),
    [
        (OSC, {}, True),
        (OSC, {"duration": 1e-13}, False),
        (OSC, {"duration": 1e-13, "initial": "steady"}, True),
        (redxr.Oscillator(damping=False), {"duration": 2e-12}, False),
        (OSC, {"duration": 2e-12, "field": None}, False),
    ],
)
def test_a_run_without_a_steady_state_says_so(system, options, is_steady):
    assert ("steady state" not in notes_of(system, particles=40, **options)) == is_steady


@pytest.mark.filterwarnings("error::redxr.ValidityWarning")
def test_the_table_holds_the_moments_along_x_in_the_units_that_it_names():
    system = oscillator(dimensions=2)
    ds = redxr.simulate(system, FIELD, particles=200, seed=1).compute()
    ds.x.loc[{"axis": "y"}] *= 2
    output = printed(results_of(ds))
    digits, error, power = re.search(r"σₓ \(m\) +\((\S+) ± (\S+)\)(\S+)", output).groups()
    width = ds.x.sel(axis="x").values.std()
    assert float(digits + power) / width == pytest.approx(1, abs=0.01)
    assert float(error + power) / width == pytest.approx(400**-0.5, rel=0.3)
    value, quantum = re.search(r"ħω₀/2\) +(\S+) ± \S+ +(\S+)", output).groups()
    energy = (ds.p.values**2 / OSC.mass + OSC.mass * OMEGA**2 * ds.x.values**2).sum() / 400
    assert (float(value), float(quantum)) == pytest.approx((energy / GROUND, 2), abs=0.01)
