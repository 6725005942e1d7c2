"""Frequencies that crowd about lines integrate a spectrum as a continuum would."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import redxr
from redxr.core.description import describe, restore
from redxr.core.units import vacuum_spectrum
from redxr.fields.bands import BandPlan, Line
from redxr.fields.plane_waves.grading import Grading
from redxr.fields.plane_waves.modes import mode_table

PLAIN = Grading(spacing=3e15, cutoff=4e16, rolloff=3e15)
BAND = (1e13, 5.6e16)


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.lists(st.tuples(st.floats(0.5, 1.5), st.floats(-11, -2)), min_size=1, max_size=8))
def test_every_line_is_resolved_whatever_its_width(given):
    lines = [Line(1e16 * centre, 1e16 * 10**power) for centre, power in given]
    grading = PLAIN.resolving(lines)
    omega, weights = grading.modes(BAND, round(3 * grading.step(BAND, 1)))
    assert (np.diff(omega) > 0).all()
    for centre, width in lines:
        # A squared Lorentzian, whose tails beyond the band are negligible.
        shape = 2 / np.pi * (width / 2) ** 3 / ((omega - centre) ** 2 + width**2 / 4) ** 2
        assert weights @ shape == pytest.approx(1, abs=2e-6)


def test_a_graded_field_has_the_vacuums_power_and_is_stored_whole():
    plan = BandPlan((BAND,), grading=PLAIN.resolving([Line(1e16, 1e9)]))
    field = redxr.VacuumField(n_modes=200).with_band(plan)
    omega = np.linspace(*BAND, 10_001)
    power = (vacuum_spectrum(omega) * PLAIN.fading(omega)).sum() * (omega[1] - omega[0])
    assert field.rms**2 / power == pytest.approx(1, abs=1e-9)
    gap = np.diff(mode_table(field).omega).min()
    assert field.frequency_gap(1e16) / gap == pytest.approx(1, abs=0.05)
    assert restore(describe(field)) == field
    assert field.band_plan == plan
