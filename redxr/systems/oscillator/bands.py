"""The band that covers the frequencies at which an oscillator moves and radiates.

The estimate by harmonic balance is exact for a spring. For another well it is kept wherever the
survey confirms it, so that a band, and with it a seed's field, changes only where it was wrong.
"""

import math
from contextlib import suppress

import numpy as np

from redxr.fields.bands import (
    NARROWEST_BAND,
    Band,
    BandPlan,
    covering_band,
    interval_around,
    scaled,
)
from redxr.model.system import AnyModel
from redxr.systems.oscillator.harmonic_balance import COVERED_ENERGIES, Estimate, estimate_in
from redxr.systems.oscillator.well.coverage import (
    ALLOWED_LOSS,
    complete_band,
    resonant_band,
    shares_of,
)
from redxr.systems.oscillator.well.measuring import survey_in
from redxr.systems.oscillator.well.starts import missed_frequencies
from redxr.systems.oscillator.well.survey import Survey

LINEWIDTHS = 220  # the default band's width, as Huang and Batelaan (2013) chose it
HARMONIC_SHARE = 0.008  # the estimate's band includes a harmonic with this share of the power
ANY_SHARE = 1e-9  # a share of the power that includes every harmonic above rounding
# The share of the requested linewidths that an estimated band must have around each measured mode.
_MIN_WING_SHARE = 0.8


def complete_plan(
    estimate: Estimate, survey: Survey | None, linewidths: float, share: float
) -> BandPlan:
    """Return the band that loses next to no energy, in rad/s.

    It includes at least the harmonics that radiate more than `share` of the power.
    """
    if survey is None:
        return BandPlan(estimated_band(estimate, linewidths, share))
    omega = estimate.scales.omega
    with suppress(ValueError):
        band = estimated_band(estimate, linewidths, share)
        natural = scaled(band, 1 / omega)
        if _covers_resonances(survey, natural, linewidths) and survey.loss(natural) <= ALLOWED_LOSS:
            return BandPlan(band)
    _require_width(
        estimate, linewidths, max(abs(width) / frequency for frequency, width in survey.modes)
    )
    band = complete_band(survey, linewidths)
    return BandPlan(scaled(band, omega), shares_of(survey, band) if len(band) > 1 else None)


def plan_for_starts(estimate: Estimate, survey: Survey | None, starts: np.ndarray) -> BandPlan:
    """Return the default band, which also holds the orbits from `starts` (start, x or v, axis)."""
    plan = complete_plan(estimate, survey, LINEWIDTHS, HARMONIC_SHARE)
    if survey is None:
        return plan
    missed = missed_frequencies(survey, starts, scaled(plan.band, 1 / estimate.scales.omega))
    if not missed.size:
        return plan
    wider = survey.reaching([_with_margin(survey, frequency) for frequency in missed])
    return complete_plan(estimate, wider, LINEWIDTHS, HARMONIC_SHARE)


def _with_margin(survey: Survey, frequency: float) -> float:
    """Return `frequency`, moved away from the nearest mode and rounded, so that runs share it."""
    modes = (mode.frequency for mode in survey.basins[0].modes)
    mode = min(modes, key=lambda other: abs(math.log(frequency / other)))
    octaves = math.log2(frequency / mode)
    rounding = 0.25 if octaves > 0 else 1.0  # only high frequencies cost many modes and steps
    far = rounding * math.ceil(abs(octaves) / rounding + 0.5)
    near = 2.0 ** math.ceil(math.log2(1.25 * abs(octaves)))  # keeps a narrow band narrow
    return mode * 2 ** math.copysign(min(far, near), octaves)


def band_of_resonances(estimate: Estimate, survey: Survey | None, linewidths: float) -> Band:
    """Return the band of the resonances in rad/s, as one interval if the estimate has only one."""
    if survey is None:
        return estimated_band(estimate, linewidths, HARMONIC_SHARE)
    omega = estimate.scales.omega
    with suppress(ValueError):
        band = estimated_band(estimate, linewidths, HARMONIC_SHARE)
        if _covers_resonances(survey, scaled(band, 1 / omega), linewidths):
            return band
        if len(band) == 1:
            measured = resonant_band(survey, linewidths)
            return scaled(((measured[0][0], measured[-1][1]),), omega)
    return complete_plan(estimate, survey, linewidths, HARMONIC_SHARE).band


def _covers_resonances(survey: Survey, band: Band, linewidths: float) -> bool:
    """Return True if `band`, in natural units, covers each mode's usual range and its wings."""
    for (frequency, width), low, high in survey.usual_ranges():
        start, stop = interval_around(band, frequency) or (math.inf, 0.0)
        wing = min(_MIN_WING_SHARE * linewidths / 2 * abs(width), frequency / 2)
        if start > min(low, frequency - wing) or stop < max(high, frequency + wing):
            return False
    return True


def estimated_band(estimate: Estimate, linewidths: float, share: float) -> Band:
    """Return the band by harmonic balance alone, in rad/s. It was the first release's default."""
    if not (estimate.is_bound and estimate.lines):
        raise ValueError(
            "band=None needs a stable equilibrium, and these forces have none; "
            "check their signs and SI units, or give the field band=(low, high)"
        )
    widest = max(line.width / line.frequency for line in estimate.lines)
    if linewidths / 2 * widest >= 1:
        raise ValueError(
            f"a band of linewidths={linewidths:g} reaches zero frequency, as the linewidth is "
            f"{widest:.3g} of the resonance; give a larger mass, or give the field "
            f"band=system.band(linewidths={math.floor(1.6 / widest)})"
        )
    _require_width(estimate, linewidths, widest)
    harmonics = estimate.stiffness(COVERED_ENERGIES).harmonics(share)
    return covering_band(estimate.ranges(COVERED_ENERGIES), harmonics, linewidths)


def _require_width(estimate: Estimate, linewidths: float, widest: float) -> None:
    """Raise if the band is too narrow to sample; `widest` is the largest γ/ω of the lines."""
    if linewidths * widest < NARROWEST_BAND:
        raise ValueError(
            f"omega0={estimate.system.omega0:g} and mass={estimate.system.mass:g} give a line "
            f"{widest:.3g} of its frequency wide, too narrow to sample; give SI values: rad/s, "
            "kg and C"
        )


def _same_band(first: Band, second: Band) -> bool:
    """Return True if the two bands agree to six digits."""
    # A root finder's last digits differ between machines and releases.
    return len(first) == len(second) and np.allclose(first, second, rtol=1e-6)


def can_keep_stored_band(model: AnyModel, stored: AnyModel) -> bool:
    """Return True if the two bands differ only because redxr's choice has changed.

    An earlier release, or another machine, may have chosen the `stored` one. This applies to
    ``band=None``, and to ``band=system.band(harmonics=True)``.
    """
    assert model.field is not None
    assert stored.field is not None
    stored_band = stored.field.intervals
    if not (well := model.profile.measured):
        return False  # a spring's band has a closed form, which never changes
    estimate = estimate_in(model.system, model.field)
    if stored.profile.measured:
        if not well.has_default_band or stored.profile.measured.has_default_band:
            return well.has_default_band
        # Release 0.2.0 did not mark a ContinuousField's default band of several intervals as such.
        survey = survey_in(model.system, model.field, stored.profile.measured.start)
        return _same_band(
            stored_band, complete_plan(estimate, survey, LINEWIDTHS, HARMONIC_SHARE).band
        )
    with suppress(ValueError):
        if well.has_default_band and _same_band(
            stored_band, estimated_band(estimate, LINEWIDTHS, HARMONIC_SHARE)
        ):
            return True
        asked = complete_plan(estimate, survey_in(model.system, model.field), LINEWIDTHS, ANY_SHARE)
        return model.field.band_plan == (asked.band, None) and _same_band(
            stored_band, estimated_band(estimate, LINEWIDTHS, ANY_SHARE)
        )
    return False
