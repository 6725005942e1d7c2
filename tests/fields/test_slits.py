"""The modes around slits and their kicks, against closed forms and independent tables."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import constants

import redxr
from redxr.fields.base import ZERO_POINT
from redxr.fields.slits.modes import Grid, gauss_legendre, grid_of
from redxr.fields.slits.scattering import Points, solve, terms_for
from redxr.model.system import model_of
from redxr.systems.beam.field_tables import kick_table

W, D, BEAM = 62e-9, 272 / 62, redxr.Beam(energy="600 eV")
ONE, TWO = (0.0,), (-D / 2, D / 2)


def scattered_power(layout, kappa, phi):
    """Of the TM and the TE wave, through a half circle; and their sources."""
    terms, radius = terms_for(layout, kappa), layout[-1] + 1.5
    angle, weights = gauss_legendre(0, np.pi, 100)
    points = Points(layout, terms, radius * np.cos(angle), radius * np.sin(angle))
    sources = solve(layout, terms, kappa, np.array([phi]))
    outward = [
        (u.conj() * (dx * points.x + dy * points.y)).imag for u, dx, dy in points.scattered(sources)
    ]
    return [float(weights @ flux[:, 0]) for flux in outward], sources


@pytest.mark.parametrize(
    ("layout", "kappa", "expected"),
    [
        (ONE, 0.04, (2.47004e-6, 4.983898)),
        (ONE, 2, (0.545402, 0.990845)),
        (ONE, 4, (1.184258, 0.994776)),
        (ONE, 8, (0.942436, 0.998956)),
        (TWO, 2, (0.556177, 1.131541)),
    ],
)
def test_transmissions(layout, kappa, expected):
    powers = scattered_power(layout, kappa, np.pi / 2)[0]
    assert np.array(powers) / (kappa * len(layout)) == pytest.approx(expected, rel=3e-6)


@settings(max_examples=8)
@given(st.floats(0.05, 12), st.floats(0.2, 2.9), st.sampled_from([ONE, TWO, (-0.6, 0.6)]))
def test_the_optical_theorem(kappa, phi, layout):
    powers, sources = scattered_power(layout, kappa, phi)
    count = len(sources.te) // len(layout)
    x = np.add.outer(layout, np.cos((np.arange(count) + 0.5) * np.pi / count) / 2).ravel()
    forward = np.exp(-1j * kappa * np.cos(phi) * x)
    lost = kappa * np.sin(phi) * (forward @ sources.tm).imag, -(forward @ sources.te).imag
    assert powers == pytest.approx(np.ravel(lost), rel=1e-6)


@settings(max_examples=8)
@given(st.floats(0.05, 12), st.floats(0.2, 2.9), st.sampled_from([ONE, TWO, (-0.6, 0.6)]))
def test_the_waves_meet_the_conditions_on_the_metal_and_in_a_slit(kappa, phi, layout):
    """Point by point, although the solver asks for them only on average."""
    terms, gap, metal = terms_for(layout, kappa), np.linspace(-0.45, 0.45, 7), np.array([0.52, 2])
    sources = solve(layout, terms, kappa, np.array([phi]))
    (tm_gap, te_gap), (tm_metal, te_metal) = (
        Points(layout, terms, layout[-1] + x, 0 * x).waves(sources) for x in (gap, metal)
    )
    for vanishing in (tm_gap.dy / kappa, te_gap.u, tm_metal.u, te_metal.dy / kappa):
        assert abs(vanishing).max() < 2e-4


def variances(grid, speed, offsets):
    """In the last slit, in αħ²/w²: the sum of the squares of all modes' kicks."""
    table = kick_table(grid, speed)
    rates = np.repeat(table.rates, np.diff(table.ends, prepend=0))
    left, right = table.edges[-1].T
    x = np.array(offsets)[:, None]
    return ((left * np.exp(-rates * (0.5 + x)) + right * np.exp(rates * (x - 0.5))) ** 2).sum(1)


def default_grid(beam, separation=None, initial=None):
    field = redxr.VacuumField(boundary=redxr.Slits(width=W, separation=separation))
    return grid_of(model_of(beam, field, initial=initial).field), beam.speed / constants.c


@pytest.mark.parametrize(
    ("separation", "expected"),
    [
        (None, (1.98784, 0.72059, 0.61140, 0.72059, 1.98784)),
        (272e-9, (2.09586, 0.82816, 0.69851, 0.79143, 2.04088)),
    ],
)
def test_the_variances_of_the_kicks(separation, expected):
    found = variances(*default_grid(BEAM, separation), np.linspace(-0.4, 0.4, 5))
    assert found == pytest.approx(expected, rel=2e-4)


@pytest.mark.parametrize(
    ("layout", "speed", "expected"),
    [(ONE, 0.3, 0.83938), (TWO, 0.3, 0.83434), (TWO, 0.048417, 0.43070)],
)
def test_the_variances_in_a_part_of_the_band(layout, speed, expected):
    grid = Grid(layout, ((speed, 6 * speed),), 2000, 0.0, ZERO_POINT)
    assert variances(grid, speed, [0.2]) == pytest.approx(expected, rel=2e-4)


def test_the_default_band_follows_the_entry_and_has_converged():
    grid, speed = default_grid(BEAM, initial=np.array([[[0.48 * W], [0.0]]]))
    wider = grid._replace(band=((grid.band[0][0] / 10, grid.band[0][1] * 2),))
    found = variances(grid, speed, [0, 0.48])
    assert found == pytest.approx(variances(wider, speed, [0, 0.48]), rel=1e-3)


def test_a_fast_beams_grid_resolves_the_waves_between_the_slits():
    grid, speed = default_grid(redxr.Beam(energy="24.7 keV"), 272e-9)
    finer = variances(grid._replace(n_modes=4000), speed, [-0.4])
    assert variances(grid, speed, [-0.4]) == pytest.approx(finer, rel=1.5e-3)


@pytest.mark.parametrize("layout", [ONE, (-30.0, 30.0)])
def test_two_distant_slits_kick_as_one(layout):
    found = variances(Grid(layout, ((0.9995, 1.0005),), 2000, 0.0, ZERO_POINT), 0.3, [0.2]) / 0.001
    assert found == pytest.approx(0.46528, rel=1e-3)


def lazy(**slits):
    field = redxr.VacuumField(boundary=redxr.Slits(width=W, **slits))
    return redxr.simulate(BEAM, field, seed=1)


def test_the_map_between_two_slits():
    found = lazy(separation=D * W).red.vacuum_map(x=[0, D * W / 2], y=[0, W, 3 * W]).relative
    assert found.chunks
    found = found.compute()
    mean = found.mean("axis").values
    assert [*mean[1], mean[2, 0]] == pytest.approx([0.96453, 0.91962, 0.98329], abs=1e-5)
    assert found[0, 0].isnull().all()
    assert found[0, 1, 1] == pytest.approx(1, abs=1e-5)  # by symmetry, a slit leaves E_y alone


def test_a_closed_slit_is_a_mirror():
    found = lazy(separation=40 * W, open="left").red.vacuum_map(3e8 / W, x=20 * W, y=-2 * W)
    found = found.compute()
    u = 4 * 3e8 / 299792458
    along = 1 - 1.5 * (np.sin(u) / u + np.cos(u) / u**2 - np.sin(u) / u**3)
    across = 1 + 3 * (np.sin(u) / u**3 - np.cos(u) / u**2)
    assert found.relative.values.ravel() == pytest.approx([along, across, along], abs=3e-3)
    # Half a quantum in each of ω²/π²c³ modes, shared by E and B, and by three axes.
    free = constants.hbar * (3e8 / W / constants.c) ** 3 / (2 * np.pi**2 * 3 * constants.epsilon_0)
    np.testing.assert_allclose(found.spectral_density, free * found.relative, rtol=1e-8)
