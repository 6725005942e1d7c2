"""The band that covers the frequencies at which an oscillator moves and radiates."""

import math
from contextlib import suppress

import numpy as np

from redxr.fields.bands import NARROWEST_BAND, Band, BandPlan, covering_band, scaled, stretch_around
from redxr.model.system import AnyModel
from redxr.systems.oscillator.harmonic_balance import COVERED_ENERGIES, Estimate, estimate_in
from redxr.systems.oscillator.well.coverage import LOSS, complete_band, resonant_band, shares_of
from redxr.systems.oscillator.well.measuring import survey_in
from redxr.systems.oscillator.well.starts import missed_frequencies
from redxr.systems.oscillator.well.survey import Survey

# The band that covers the frequencies at which an oscillator moves and radiates.
#
# The estimate by harmonic balance is exact for a spring. For another well it stands wherever the
# survey confirms it, so that a band, and with it a seed's field, changes only where it was wrong.

LINEWIDTHS = 220  # the paper's
HARMONIC_SHARE = 0.008  # of the power, from which the estimate takes in a harmonic
ANY_SHARE = 1e-9  # above rounding
_WINGS = 0.8  # of those asked for, which an estimate's band must have around the measured modes


def complete(
    estimate: Estimate, survey: Survey | None, linewidths: float, share: float
) -> BandPlan:
    """The band that loses next to nothing; with at least the harmonics that radiate `share`."""
    if survey is None:
        return BandPlan(estimated(estimate, linewidths, share))
    omega = estimate.scales.omega
    with suppress(ValueError):
        band = estimated(estimate, linewidths, share)
        natural = scaled(band, 1 / omega)
        if _holds_resonances(survey, natural, linewidths) and survey.loss(natural) <= LOSS:
            return BandPlan(band)
    _require_width(estimate, linewidths, max(abs(width) / own for own, width in survey.modes))
    band = complete_band(survey, linewidths)
    return BandPlan(scaled(band, omega), shares_of(survey, band) if len(band) > 1 else None)


def holding_starts(estimate: Estimate, survey: Survey | None, starts: np.ndarray) -> BandPlan:
    """Return the default band, which also holds the orbits from `starts` (start, x or v, axis)."""
    plan = complete(estimate, survey, LINEWIDTHS, HARMONIC_SHARE)
    if survey is None:
        return plan
    missed = missed_frequencies(survey, starts, scaled(plan.band, 1 / estimate.scales.omega))
    if not missed.size:
        return plan
    wider = survey.reaching([_with_margin(survey, frequency) for frequency in missed])
    return complete(estimate, wider, LINEWIDTHS, HARMONIC_SHARE)


def _with_margin(survey: Survey, frequency: float) -> float:
    """Return `frequency`, moved away from the nearest mode and rounded, so that runs share it."""
    modes = (mode.frequency for mode in survey.basins[0].modes)
    mode = min(modes, key=lambda own: abs(math.log(frequency / own)))
    octaves = math.log2(frequency / mode)
    grain = 0.25 if octaves > 0 else 1.0  # only high frequencies cost many modes and steps
    far = grain * math.ceil(abs(octaves) / grain + 0.5)
    near = 2.0 ** math.ceil(math.log2(1.25 * abs(octaves)))  # keeps a narrow band narrow
    return mode * 2 ** math.copysign(min(far, near), octaves)


def resonant(estimate: Estimate, survey: Survey | None, linewidths: float) -> Band:
    """The band of the resonances, in as many intervals as the estimate has, if that is one."""
    if survey is None:
        return estimated(estimate, linewidths, HARMONIC_SHARE)
    omega = estimate.scales.omega
    with suppress(ValueError):
        band = estimated(estimate, linewidths, HARMONIC_SHARE)
        if _holds_resonances(survey, scaled(band, 1 / omega), linewidths):
            return band
        if len(band) == 1:
            measured = resonant_band(survey, linewidths)
            return scaled(((measured[0][0], measured[-1][1]),), omega)
    return complete(estimate, survey, linewidths, HARMONIC_SHARE).band


def _holds_resonances(survey: Survey, band: Band, linewidths: float) -> bool:
    for (own, width), low, high in survey.usual_ranges():
        start, stop = stretch_around(band, own) or (math.inf, 0.0)
        wing = min(_WINGS * linewidths / 2 * abs(width), own / 2)
        if start > min(low, own - wing) or stop < max(high, own + wing):
            return False
    return True


def estimated(estimate: Estimate, linewidths: float, share: float) -> Band:
    """The estimate's own band, which was the default of the first release."""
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
    if linewidths * widest < NARROWEST_BAND:
        raise ValueError(
            f"omega0={estimate.system.omega0:g} and mass={estimate.system.mass:g} give a line "
            f"{widest:.3g} of its frequency wide, too narrow to sample; give SI values: rad/s, "
            "kg and C"
        )


# Whether an archive's band is what an earlier release, or another machine, chose.


def _same(first: Band, second: Band) -> bool:
    # A root finder's last digits differ between machines and releases.
    return len(first) == len(second) and np.allclose(first, second, rtol=1e-6)


def succeeds(model: AnyModel, stored: AnyModel) -> bool:
    """For ``band=None``, and for ``band=system.band(harmonics=True)``."""
    assert model.field is not None
    assert stored.field is not None
    then = stored.field.intervals
    if not (well := model.profile.measured):
        return False  # a spring's band has a closed form, which never changes
    estimate = estimate_in(model.system, model.field)
    if stored.profile.measured:
        if not well.has_default_band or stored.profile.measured.has_default_band:
            return well.has_default_band
        # Release 0.2.0 did not mark a ContinuousField's default band of several intervals as such.
        survey = survey_in(model.system, model.field, stored.profile.measured.start)
        return _same(then, complete(estimate, survey, LINEWIDTHS, HARMONIC_SHARE).band)
    with suppress(ValueError):
        if well.has_default_band and _same(then, estimated(estimate, LINEWIDTHS, HARMONIC_SHARE)):
            return True
        asked = complete(estimate, survey_in(model.system, model.field), LINEWIDTHS, ANY_SHARE)
        return model.field.band_plan == (asked.band, None) and _same(
            then, estimated(estimate, LINEWIDTHS, ANY_SHARE)
        )
    return False
