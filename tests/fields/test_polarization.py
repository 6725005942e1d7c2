"""A field of one circular polarisation, and the angular momentum that it gives."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import constants

import redxr
from redxr import VacuumField, simulate, theory
from tests.support.helpers import (
    HBAR,
    OMEGA,
    OSC,
    distance,
    no_warning,
    oscillator,
    quietly,
    rough_spectrum,
    tesla,
    z_score,
)

PLANAR, SPATIAL = oscillator(dimensions=2), oscillator(dimensions=3)
SENSES = ("helicity", "axial", "rotating")
GAUSSIAN = {"amplitudes": "gaussian", "directions": "averaged"}
IN_BAND = 2 / np.pi * np.arctan(220)  # the share of a Lorentzian in the default band


def steady(system, field, particles):
    return simulate(system, field, particles=particles, seed=1, times=[0], initial="steady")


def assert_shares(ds, var, edges, expected):
    """The histogram holds the `expected` share in each bin, within binomial errors."""
    found = ds.red.histogram(var, edges * HBAR).values * HBAR * np.diff(edges)
    error = np.sqrt(expected * (1 - expected) / ds.sizes["particle"])
    assert (abs(found - expected) < 4 * error).all()


@pytest.mark.parametrize(
    ("sense", "energy", "turning", "square"),
    [
        ("all", 3 / 2, 0, 3 / 2),
        ("helicity", 3 / 4, 0, 3 / 8),
        ("axial", 3 / 4, 3 / 8, 75 / 128),
        ("rotating", 1 / 2, 1 / 2, 1 / 2),
    ],
)
def test_each_sense_gives_its_energy_and_angular_momentum(sense, energy, turning, square):
    field = VacuumField(
        n_modes=2500 if sense == "helicity" else 1600, band=OSC.band(80), polarization=sense
    )
    ds, kept = steady(SPATIAL, field, 8000).compute(), 2 / np.pi * np.arctan(80)
    found = ds.red.angular_momentum()
    assert z_score(ds.red.moments(), "energy", kept * energy * HBAR * OMEGA) < 4
    assert z_score(found, "angular_momentum", kept * turning * HBAR) < 4
    assert z_score(found, "angular_momentum_squared", kept**2 * square * HBAR**2) < 4
    expected = theory.expectation(SPATIAL, field)
    assert expected.energy / (HBAR * OMEGA) == pytest.approx(kept * energy, rel=2e-3)
    assert expected.angular_momentum / HBAR == pytest.approx(kept * turning, abs=1e-3)


@pytest.mark.parametrize("hand", [1, -1])
def test_the_published_half_is_the_mean_of_an_exponential(hand):
    field = VacuumField(n_modes=500, polarization="rotating", handedness=hand, **GAUSSIAN)
    edges = np.array([0.02, 0.25, 0.5, 0.75, 1.5, 3])
    shares = -np.diff(np.exp(-2 * edges / IN_BAND))
    ds = steady(PLANAR, field, 8000).compute()
    assert_shares(ds, "angular_momentum", hand * edges[::hand], shares[::hand])
    density = theory.angular_momentum_density(PLANAR, field, hand * np.array([-1, 1]) * HBAR)
    assert density * HBAR == pytest.approx([0, 2 * np.exp(-2)])


def test_bound_in_a_magnetic_field_only_the_mechanical_momentum_is_diamagnetic():
    heavy = oscillator(mass=constants.m_e)
    system = replace(heavy, dimensions=2, forces=[tesla(4, heavy)])
    ds = steady(system, VacuumField(n_modes=1000, **GAUSSIAN), 8000).compute()
    found, edges = ds.red.angular_momentum(), np.array([-3, -1, -0.25, 0, 0.25, 1, 3])
    assert z_score(found, "angular_momentum", -2 / 5**0.5 * HBAR * IN_BAND) < 4
    assert z_score(found, "canonical_angular_momentum", 0) < 4
    shares = abs(np.diff(np.exp(-2 * abs(edges) / IN_BAND))) / 2
    assert_shares(ds, "canonical_angular_momentum", edges, shares)


@pytest.mark.parametrize("sign", [1, -1])
def test_free_in_a_magnetic_field_the_canonical_momentum_is_half_the_mechanical(sign):
    system = oscillator(tesla(1), omega0=0, dimensions=2, charge=sign * OSC.charge)
    field, end = VacuumField(n_modes=600, **GAUSSIAN), 6 * system.transient_time
    ds = simulate(system, field, particles=6000, seed=1, times=[end]).compute()
    found, edges = ds.red.angular_momentum(), np.array([0.1, 0.5, 1, 2, 5])
    assert z_score(found, "angular_momentum", -sign * HBAR * IN_BAND) < 4
    assert z_score(found, "canonical_angular_momentum", -sign * HBAR * IN_BAND / 2) < 4
    shares = -np.diff(np.exp(-edges / IN_BAND))
    assert_shares(ds, "angular_momentum", -sign * edges[::-sign], shares[::-sign])


@pytest.mark.parametrize("sign", [1, -1])
def test_the_canonical_density_follows_a_warm_field_and_a_magnet(sign):
    system = oscillator(tesla(sign), dimensions=3)
    field = VacuumField(polarization="axial", temperature=HBAR * OMEGA / constants.k)
    values = np.linspace(-30, 30, 6001) * HBAR
    density = theory.angular_momentum_density(system, field, values)
    found = steady(system, field, 1500).red.angular_momentum().compute()
    assert z_score(found, "canonical_angular_momentum", np.trapezoid(density * values, values)) < 4


def test_the_canonical_momentum_is_refused_where_a_force_may_be_magnetic(monkeypatch):
    ds = steady(PLANAR, VacuumField(), 5).compute()
    drag = redxr.Force(lambda v: (-1e-23 * v[0], -1e-23 * v[1]))
    assert np.isnan(replace(PLANAR, forces=[drag]).larmor())
    monkeypatch.setattr(redxr.Oscillator, "larmor", lambda self: np.nan)
    assert "canonical_angular_momentum" not in ds.red.angular_momentum()
    with pytest.raises(ValueError, match="give that part as a MagneticField"):
        ds.red.histogram("canonical_angular_momentum")


@given(
    sense=st.sampled_from(SENSES),
    hand=st.sampled_from([1, -1]),
    amplitudes=st.sampled_from(["fixed", "gaussian"]),
    sampling=st.sampled_from(["random", "spherical"]),
    seed=st.integers(0, 2**40),
)
def test_the_field_is_the_whole_one_projected(sense, hand, amplitudes, sampling, seed):
    whole = VacuumField(n_modes=5, amplitudes=amplitudes, sampling=sampling)
    times = np.array([0, 0.3, 7.7]) * OSC.period
    full, part = (
        quietly(SPATIAL, field, seed=seed, times=times, variables=("field",))
        for field in (whole, replace(whole, polarization=sense, handedness=hand))
    )
    modes = full.red.modes()
    heading = modes.k.values / np.linalg.norm(modes.k.values, axis=1, keepdims=True)
    axis = {
        "helicity": heading,
        "axial": heading * np.sign(heading[:, 2:]),
        "rotating": np.array([[0, 0, 1.0]]),
    }[sense]
    linear = modes.polarization.values
    across = linear - axis * (axis * linear).sum(axis=1, keepdims=True)
    # An anticlockwise field has dE/dt = ω axis × E.
    kept = (across + 1j * hand * np.cross(axis, across)) / 2
    waves = np.exp(1j * (modes.phase.values - np.outer(times, modes.omega)))
    expected = (waves * modes.amplitude.values @ kept).real
    for found in (part.field.values[0], part.red.fields(time=times).E.values):
        assert abs(found - expected).max() < 1e-9 * abs(expected).max()


@pytest.mark.parametrize(
    "arguments",
    [
        {"polarization": "helicity"},
        {"polarization": "axial", "amplitudes": "gaussian"},
        {"polarization": "rotating"},
    ],
)
def test_one_particles_error_is_the_scatter_between_particles(arguments):
    field = VacuumField(n_modes=100, band=OSC.band(40), **arguments)
    ds = quietly(
        PLANAR, field, particles=1000, seed=1, initial="steady", sample_every=OSC.transient_time / 2
    ).compute()
    means = ds.red.energy().mean("time").values / (HBAR * OMEGA)
    squares = (means - means.mean()) ** 2
    predicted = (ds.isel(particle=[0]).red.moments().energy_error / (HBAR * OMEGA)) ** 2
    assert abs(predicted - squares.mean()) < 4 * squares.std() / 1000**0.5


def test_the_ground_state_is_no_reference_for_a_part_of_the_field():
    ds = steady(SPATIAL, VacuumField(polarization="rotating"), 50).compute()
    assert ds.red.higher_moments().boyer.isnull().all()
    with pytest.raises(ValueError, match="whole field"):
        ds.red.ground_state_test()
    assert not any("quantum" in str(artist.get_label()) for artist in ds.red.plot.histogram())
    drawn = ds.red.plot.histogram("angular_momentum")
    assert "classical theory" in [artist.get_label() for artist in drawn]


def test_few_modes_of_one_helicity_are_warned_of():
    with pytest.warns(redxr.ValidityWarning, match="raise ⟨L²⟩ by about 15%"):
        steady(SPATIAL, VacuumField(n_modes=500, polarization="helicity"), 1)
    ds = steady(SPATIAL, VacuumField(polarization="helicity"), 20_000)
    ds.isel(particle=slice(1000)).red.angular_momentum()
    with pytest.warns(redxr.ValidityWarning, match="by about 3.7%.* give 3 times the n_modes"):
        ds.red.angular_momentum()


def test_it_is_saved_extended_and_told_from_the_other_hand(path):
    field = VacuumField(polarization="axial", handedness=-1)
    ds = steady(PLANAR, field, 3)
    assert distance(pickle.loads(pickle.dumps(ds)), ds.red.save(path)) == 0
    assert distance(redxr.extend(path, particles=5), steady(PLANAR, field, 5)) < 1e-9
    with pytest.raises(redxr.ArchiveError):
        steady(PLANAR, replace(field, handedness=1), 5).red.save(path)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"polarization": "circular"}, "helicity"),
        ({"polarization": "axial", "handedness": 0}, "give 1 or -1"),
        ({"handedness": -1}, "selects nothing"),
        ({"polarization": "axial", "directions": "shared"}, "per_particle"),
        ({"polarization": "helicity", "directions": "averaged"}, "no wave vectors"),
        ({"polarization": "rotating", "dipole": False}, "not transverse"),
    ],
)
def test_a_polarization_that_means_nothing_is_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        VacuumField(**arguments)


@pytest.mark.parametrize("var", ["angular_momentum", "canonical_angular_momentum"])
def test_its_bins_take_a_unit(var):
    found = steady(PLANAR, VacuumField(), 2).red.histogram(var, 1, ("0 J s", "2e-27 erg s"))
    assert found[f"{var}_bin"].item() / 1e-34 == pytest.approx(1)


@pytest.mark.parametrize("var", ["angular_momentum", "canonical_angular_momentum"])
def test_the_default_bins_hold_an_orbit_and_resolve_a_magnet(var):
    circle = ((9 * OSC.sigma_x, 0), (0, 9 * OSC.sigma_p))
    assert simulate(PLANAR, None, initial=circle, times=[0]).red.histogram(var).outside == 0
    found = steady(replace(PLANAR, forces=[tesla(4)]), VacuumField(), 1000).red.histogram(var)
    assert found.outside == 0
    assert np.diff(found[f"{var}_bin"]).max() < 0.25 * HBAR


def test_a_line_has_no_angular_momentum_to_warn_of():
    with no_warning():
        steady(OSC, VacuumField(n_modes=500, polarization="helicity"), 1)


def test_an_odd_grid_of_angles_is_warned_of():
    field = VacuumField(n_modes=500, polarization="axial", sampling="spherical", angles=(3, 2))
    with pytest.warns(redxr.ValidityWarning, match="0.111.*even number of polar angles"):
        odd = steady(PLANAR, field, 1).red.expectation()
    even = steady(PLANAR, replace(field, angles=(4, 2)), 1).red.expectation()
    assert (odd.angular_momentum / even.angular_momentum).item() == pytest.approx(8 / 9)


@rough_spectrum
def test_the_axis_at_rest_has_no_spectrum():
    field = VacuumField(n_modes=1000, polarization="rotating")
    ds = simulate(
        SPATIAL, field, particles=20, seed=1, initial="steady", sample_every=0.3 / OSC.linewidth
    )
    assert (ds.red.spectrum().sel(axis="z") == 0).all()


def test_an_axis_at_rest_leaves_the_errors_of_the_plane():
    field, times = VacuumField(n_modes=500, polarization="rotating"), np.arange(14) / OSC.linewidth
    flat, whole = (
        simulate(system, field, seed=1, initial="steady", times=times).compute()
        for system in (PLANAR, SPATIAL)
    )
    for analysis, name in (("moments", "energy"), ("angular_momentum", "angular_momentum")):
        errors = [getattr(ds.red, analysis)()[f"{name}_error"].item() for ds in (flat, whole)]
        assert errors[1] / errors[0] == pytest.approx(1)


@pytest.mark.parametrize(("sense", "share"), [("axial", 1 / 4), ("rotating", 0)])
def test_the_expectation_follows_a_selection_of_axes(sense, share):
    ds = steady(SPATIAL, VacuumField(polarization=sense), 1)
    for axes, energy in (("z", share), (["z", "x"], share + 1 / 4)):
        found = ds.sel(axis=axes).red.expectation().energy.item() / (HBAR * OMEGA)
        assert found == pytest.approx(energy * IN_BAND, rel=2e-3)
