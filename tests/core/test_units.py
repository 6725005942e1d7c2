"""Arguments that carry a unit, against SciPy's constants and the same values in SI."""

import datetime
import math
import subprocess
import sys
from pathlib import Path

import astropy.units
import numpy as np
import pint
import pytest
import unyt
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import constants

import redxr
from redxr import (
    Drive,
    Force,
    MagneticField,
    Modulation,
    Oscillator,
    Pulse,
    VacuumField,
    simulate,
    theory,
)
from tests.support.cli import command
from tests.support.helpers import FIELD, OSC, broad, quietly

PINT = pint.get_application_registry()
EV = constants.e / constants.hbar  # in rad/s
LIGHT = 2 * math.pi * constants.c


def with_unyt(value, unit):
    return (unyt.unyt_array if np.ndim(value) else unyt.unyt_quantity)(value, unit)


def as_text(value, unit):
    return [as_text(item, unit) for item in value] if np.ndim(value) else f"{value} {unit}"


CARRIERS = {
    "pint": PINT.Quantity,
    "astropy": astropy.units.Quantity,
    "unyt": with_unyt,
    "text": as_text,
    "attribute": lambda value, unit: xr.DataArray(value, attrs={"units": unit}),
}


@pytest.fixture(params=CARRIERS)
def quantity(request):
    return CARRIERS[request.param]


def close(found, expected):
    np.testing.assert_allclose(found, expected, rtol=1e-8, atol=0)


def omega(value):
    return Drive(omega=value, amplitude=1).omega


def parameter(value):
    return dict(Force(lambda x, k: -k * x, parameters={"k": value}).parameters)["k"]


WIDE = broad(reaction=1e-2)
RECORD = simulate(
    WIDE,
    VacuumField(n_modes=500, band=WIDE.band(30)),
    particles=3,
    seed=1,
    sample_every=WIDE.transient_time / 8,
    initial="steady",
)
PUMPED = Oscillator(forces=[Modulation(depth=1e-3, omega=2e16)])


def classical(**arguments):
    return simulate(OSC, None, **{"duration": 1e-14} | arguments)


# How a value enters; the value and its unit; and the same in SI.
ENTRIES = {
    "omega0": (lambda v: Oscillator(omega0=v).omega0, 2.0, "eV", 2 * EV),
    "hertz": (omega, 500.0, "THz", 2 * math.pi * 5e14),
    "wavelength": (omega, 800.0, "nm", LIGHT / 8e-7),
    "radians": (omega, 3.0, "rad/fs", 3e15),
    "mass": (lambda v: Oscillator(mass=v).mass, 9e-32, "g", 9e-35),
    "charge": (lambda v: Oscillator(charge=v).charge, 1e-7, "pC", 1e-19),
    "band's heat": (lambda v: OSC.band(temperature=v), 30.0, "kK", 3e4),
    "kT": (lambda v: VacuumField(temperature=v).temperature, 1.0, "eV", constants.e / constants.k),
    "band": (lambda v: VacuumField(band=v).band, [1.0, 2.0], "eV", [EV, 2 * EV]),
    "colours": (lambda v: VacuumField(band=v).band, [1.0, 2.0], "um", [LIGHT / 2e-6, LIGHT / 1e-6]),
    "tesla": (lambda v: MagneticField(tesla=v).tesla, 5000.0, "mT", 5.0),
    "drive": (lambda v: Drive(omega=1, amplitude=v).amplitude, 5.0, "kV/cm", 5e5),
    "phase": (lambda v: Drive(omega=1, amplitude=1, phase=v).phase, 90.0, "degree", math.pi / 2),
    "pulse": (lambda v: Pulse(omega=1e16, amplitude=v).amplitude, 2.0, "V*ns/m", 2e-9),
    "center": (lambda v: Pulse(omega=1e16, center=v).center, 50.0, "fs", 5e-14),
    "stop": (lambda v: Modulation(depth=0.1, omega=1, stop=v).stop, 2.0, "ps", 2e-12),
    "depth": (lambda v: Modulation(depth=v, omega=1).depth, 5.0, "percent", 0.05),
    "parameter": (parameter, 3.0, "mN/m", 3e-3),
    "duration": (lambda v: classical(duration=v).time, 3.0, "ps", 3e-12),
    "sample_every": (lambda v: classical(sample_every=v).time, 2.0, "fs", 2e-15),
    "times": (lambda v: classical(times=v).time, [1.0, 2.0], "fs", [1e-15, 2e-15]),
    "x0": (lambda v: classical(particles=2, initial=(v, 0)).x0, [1.0, 2.0], "nm", [1e-9, 2e-9]),
    "p0": (lambda v: classical(initial=(0, v)).p, 1e-22, "g*cm/s", 1e-27),
    "range": (lambda v: RECORD.red.histogram(range=v).x_bin, [-9.0, 9.0], "nm", [-9e-9, 9e-9]),
    "bins": (
        lambda v: RECORD.red.histogram("energy", v).energy_bin,
        [0.0, 1.0, 4.0],
        "eV",
        [0, constants.e, 4 * constants.e],
    ),
    "phase_space": (
        lambda v: RECORD.red.phase_space(5, (v, (-1e-26, 1e-26))).x_bin,
        [-9.0, 9.0],
        "nm",
        [-9e-9, 9e-9],
    ),
    "max_lag": (lambda v: RECORD.red.autocorrelation(max_lag=v).lag, 30.0, "fs", 3e-14),
    "resolution": (lambda v: RECORD.red.spectrum("x", v).omega, 5.0, "THz", 2 * math.pi * 5e12),
    "position": (lambda v: RECORD.red.fields(0, v, 0).E, [0.0, 0.0, 40.0], "nm", [0, 0, 4e-8]),
    "time": (lambda v: RECORD.red.fields(0, time=v).E, 2.0, "fs", 2e-15),
    "sigma": (lambda v: theory.gaussian_density([1e-9], v), 2.0, "nm", 2e-9),
    "amplitudes": (lambda v: theory.rayleigh_density(v, 1e-9), [1.0, 2.0], "nm", [1e-9, 2e-9]),
    "edges": (lambda v: theory.classical_density(v, 2e-9), [0.0, 1.0], "nm", [0, 1e-9]),
    "repetition": (theory.repetition_time, [2.0, 3.0], "Hz", [4 * math.pi, 6 * math.pi]),
    "equilibrium": (lambda v: theory.equilibrium(OSC, v).sigma_x, 50.0, "kK", 5e4),
    "expectation": (lambda v: theory.expectation(OSC, FIELD, v).energy, [9.0], "fs", [9e-15]),
    "evolve": (lambda v: theory.evolve(OSC, [1e-16], (v, 0)).mean_x, 5.0, "nm", 5e-9),
    "squeezing": (lambda v: theory.quadrature_variances(PUMPED, v), [90.0], "fs", [9e-14]),
}


@pytest.mark.parametrize("entry", ENTRIES)
def test_a_quantity_is_converted_or_refused_wherever_it_enters(entry):
    enter, value, unit, si = ENTRIES[entry]
    expected = enter(si)
    for carrier in CARRIERS.values():
        close(enter(carrier(value, unit)), expected)
        if np.ndim(value):
            close(enter(tuple(carrier(item, unit) for item in value)), expected)
        if entry not in ("parameter", "sigma"):  # these may have any dimension
            with pytest.raises(ValueError, match="has the dimension of A; give"):
                enter(carrier(value, "mA"))


@pytest.mark.parametrize(
    ("enter", "text", "si"),
    [
        (omega, "1000 cycle/cm", LIGHT * 1e5),
        (omega, "1e16 rad s⁻¹", 1e16),
        (omega, "0.8\N{NO-BREAK SPACE}µm", LIGHT / 8e-7),
        (omega, "5000Å", LIGHT / 5e-7),
        (lambda v: VacuumField(temperature=v).temperature, "−20 °C", 253.15),
        (lambda v: Oscillator(mass=v).mass, "0.067 m_e", 0.067 * constants.m_e),
        (lambda v: Oscillator(mass=v).mass, "51 eV/c^2", 51 * constants.e / constants.c**2),
        (lambda v: Oscillator(charge=v).charge, "-2 e", -2 * constants.e),
        (lambda v: MagneticField(tesla=v).tesla, "20 kG", 2.0),
        (parameter, "2 eV/nm**4", 2 * constants.e * 1e36),
    ],
)
def test_text_as_physicists_write_it(enter, text, si):
    close(enter(text), si)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("5e14 1/s", "cycles or radians"),
        ("1000 cm^-1", "cycle/cm"),
        ("0 nm", "no wavelength"),
        ("2 ev", "unknown unit 'ev'"),
        ("1,5 eV", "not one number and a unit"),
        ("1 000 nm", "not one number and a unit"),
        ("2*3 eV", "not one number and a unit"),
        ("9**9**9**9 eV", "not one number and a unit"),
        ("1 km^99/nm^98", "too large or too small"),
        ("1 au", "ambiguous"),
        ("1e999 eV", "not finite"),
    ],
)
def test_text_with_no_one_meaning_is_refused(text, words):
    with pytest.raises(ValueError, match=f"omega=.*{words}"):
        omega(text)


def test_cycles_are_never_taken_for_radians(quantity):
    with pytest.raises(ValueError, match="cycles or radians"):
        omega(quantity(5e14, "1/s"))
    with pytest.raises(ValueError, match="counts cycles"):
        parameter(quantity(5.0, "THz"))
    with pytest.raises(ValueError, match="is a width"):
        RECORD.red.spectrum(resolution=quantity(1.0, "nm"))


def test_counts_and_ratios_take_no_dimension(quantity):
    for enter in (
        lambda v: simulate(OSC, FIELD, particles=v),
        lambda v: VacuumField(n_modes=v),
        lambda v: redxr.Quartic(beta=v),
        lambda v: RECORD.red.decorrelated(v),
    ):
        with pytest.raises(ValueError, match="give a pure number"):
            enter(quantity(500.0, "fs"))


def test_time_differences_and_unknown_libraries():
    assert classical(duration=np.timedelta64(30, "fs")).time.item() == 3e-14
    assert Modulation(depth=0, omega=1, stop=datetime.timedelta(milliseconds=2)).stop == 2e-3

    class Measured(float):
        units = "mT"

    with pytest.raises(ValueError, match="whose unit redxr cannot read"):
        MagneticField(tesla=Measured(5000))


PREFIXES = {"a": -18, "f": -15, "p": -12, "n": -9, "u": -6, "m": -3, "k": 3}


@given(st.integers(1, 99_999), st.sampled_from([*PREFIXES]), st.sampled_from([*CARRIERS]))
def test_a_prefix_gives_the_very_float_that_its_exponent_does(digits, prefix, carrier):
    value = CARRIERS[carrier](digits / 100, f"{prefix}s")
    assert Pulse(omega=1, duration=value).duration == float(f"{digits}e{PREFIXES[prefix] - 2}")


WORDS = ["m", "s", "eV", "Hz", "degC", "dB", "nan", "_", *"0129./*^()-e %°²"]


@settings(max_examples=300)
@given(st.lists(st.sampled_from(WORDS), max_size=8).map("".join))
def test_any_text_gives_a_number_or_an_error_that_names_it(unit):
    try:
        said = Drive(omega=f"2 {unit}", amplitude=1).omega
    except (TypeError, ValueError) as error:
        said = str(error)
    assert said.startswith("omega=") if isinstance(said, str) else 0 < said < math.inf


def test_a_run_in_units_is_the_run_in_si_and_extends(tmp_path):
    path = tmp_path / "run.zarr"
    simulate(OSC, FIELD, seed=1, duration=3e-13, sample_every=7e-14).red.save(path)
    simulate(OSC, FIELD, seed=1, duration="0.3 ps", sample_every="70 fs").red.save(path)
    assert redxr.extend(path, duration=PINT("0.5 ps")).sizes["time"] == 8
    command("extend", path, "--duration", "700fs")
    assert redxr.open_zarr(path).sizes["time"] == 11


def test_run_until_takes_the_error_in_the_unit_of_its_statistic():
    first = simulate(OSC, FIELD, particles=100, seed=1)
    grown = redxr.run_until(first, error="0.2 eV", statistic="energy", seconds="1 min")
    assert grown.sizes["particle"] > 100
    assert grown.red.moments().energy_error <= 0.2 * constants.e


def test_a_sweep_hands_on_the_unit_and_labels_in_si(quantity):
    def run(omega0, wait):
        return quietly(Oscillator(omega0=omega0), None, duration=wait)

    ds = redxr.sweep(run, omega0=quantity([500.0, 600.0], "THz"), wait=quantity([1.0, 2.0], "fs"))
    close(ds.omega0, [2 * math.pi * 5e14, 2 * math.pi * 6e14])
    close(ds.elapsed.squeeze(), [1e-15, 2e-15])
    assert ds.omega0.units == "rad/s"
    if quantity is as_text:  # it might be the name of a case
        assert ds.wait.values.tolist() == ["1.0 fs", "2.0 fs"]
    else:
        assert (ds.wait.values.tolist(), ds.wait.units) == ([1e-15, 2e-15], "s")


def test_a_label_that_arithmetic_has_outdated_is_not_converted():
    period = (2 * math.pi / RECORD.omega0).assign_attrs(units="rad/s")
    with pytest.warns(redxr.ValidityWarning, match="duration says that it is in rad/s"):
        close(classical(duration=period).time, 2 * math.pi / 1e16)


@pytest.mark.usefixtures("in_tmp_path")
def test_a_run_file_with_units():
    Path("run.toml").write_text(
        """
        field = false
        times = {start = 0, stop = "4 fs", count = 3}
        initial = ["2 nm", 0]
        [oscillator]
        omega0 = "6 eV"
        [[forces]]
        type = "drive"
        omega = "800 nm"
        amplitude = "1 MV/m"
        [sweep]
        drive_amplitude = {start = "1 mV/m", stop = "3 mV/m", count = 3}
        """
    )
    command("run", "run.toml")
    ds = redxr.open_zarr("run.zarr")
    close([ds.omega0, ds.drive_omega, ds.x[0, 0, 0]], [6 * EV, LIGHT / 8e-7, 2e-9])
    close(ds.time, [0, 2e-15, 4e-15])
    close(ds.drive_amplitude, [1e-3, 2e-3, 3e-3])


def test_plain_numbers_need_no_pint(tmp_path):
    code = """if True:
        import sys, redxr
        assert 'pint' not in sys.modules
        sys.modules['pint'] = None  # xarray would import it, and now nothing can
        def run(omega0):
            system = redxr.Oscillator(omega0=omega0, forces=[redxr.Drive(omega=1e15, amplitude=1)])
            return redxr.simulate(system, None, duration=1e-15, initial=(1e-9, 0))
        ds = redxr.sweep(run, omega0=[1e16, 2e16]).red.save(sys.argv[1])
        ds.red.histogram(range=(-ds.x.max(), 2e-9)), ds.red.moments(), run(ds.omega0[0])
    """
    subprocess.run([sys.executable, "-c", code, tmp_path / "run.zarr"], check=True)


@pytest.mark.parametrize(
    "value",
    [
        *("1000π THz", "1000 pi THz", "1000 THz*pi", "1 kpi THz", "500 THz/pi", "2 pi cycle/cm"),
        1000 * PINT.pi * PINT.THz,
        500 * astropy.units.Unit(2 * math.pi * astropy.units.THz),
        xr.DataArray(1000.0, attrs={"units": "pi THz"}),
    ],
    ids=repr,
)
def test_pi_beside_hertz_is_refused(value):
    with pytest.raises(ValueError, match="omega=.* has π beside hertz"):
        omega(value)


@pytest.mark.parametrize("text", ["2π·500 THz", "2*pi*500 THz", "500 tau THz", "1000π THz"])
def test_a_run_file_takes_no_formula_for_a_frequency(text, tmp_path):
    for tables in (f'[oscillator]\nomega0 = "{text}"', f'[sweep]\nomega0 = ["{text}"]'):
        (path := tmp_path / "run.toml").write_text(tables, encoding="utf-8")
        result = command("run", path, code=1)
        assert "omega0=" in result.output


def test_pi_beside_radians_is_a_factor():
    close(omega("2π rad/fs"), 2e15 * math.pi)
    close(Drive(omega=1, amplitude=1, phase="0.5 pi rad").phase, math.pi / 2)
