"""What is settled before an oscillator runs: whether it can, its band, and its profile.

Beside mirrors the lines come from their images. In free space they come from the survey of a well,
or from the estimate if there is only a spring.
"""

from contextlib import suppress

import numpy as np

from redxr.fields.bands import Band, BandPlan
from redxr.fields.base import Field, require_plane_waves
from redxr.fields.continuous.field import ContinuousField
from redxr.fields.mirrors import mirrors_of
from redxr.fields.plane_waves.vacuum import VacuumField
from redxr.systems.oscillator import bands, mirrors
from redxr.systems.oscillator.bands import ANY_SHARE, LINEWIDTHS
from redxr.systems.oscillator.harmonic_balance import estimate_in
from redxr.systems.oscillator.linear import BoundCharge
from redxr.systems.oscillator.profile import (
    Profile,
    estimated_profile,
    measured_profile,
    mirrored_profile,
)
from redxr.systems.oscillator.well.measuring import natural_starts, start_of, survey_in


def verify(system: BoundCharge, field: Field | None, start: str) -> None:
    """Raise if the oscillator cannot run in this `field` from this kind of `start`."""
    require_plane_waves(field, "an Oscillator")
    for force in system.forces:
        force.verify(system.scales, system.dimensions)
    if start == "steady" and not (system.damping and system.omega0):
        reason = "omega0=0 leaves no spring" if system.damping else "damping is off"
        raise ValueError(
            f"initial='steady' asks for the spring's steady state, but {reason}; "
            "give initial='rest' or (x0, p0)"
        )
    if start == "steady" and isinstance(field, ContinuousField):
        raise ValueError(
            "initial='steady' needs the field's past, and a ContinuousField begins at t = 0; "
            "give initial='rest' and select ds.red.steady(), or use a VacuumField"
        )
    if start == "steady" and mirrors.is_dark(system, field):
        raise ValueError(
            f"initial='steady' asks for a steady state, but {mirrors_of(field)!r} has no mode "
            "that drives this motion; give initial='rest' or (x0, p0), or a wider gap"
        )


def band_in_free_space(
    system: BoundCharge, linewidths: float, field: VacuumField, *, harmonics: bool
) -> Band:
    """Return the band for `Oscillator.band`, in rad/s, in the spectrum of `field`."""
    estimate = estimate_in(system, field)
    survey = survey_in(system, field)
    if harmonics:
        return bands.complete_plan(estimate, survey, linewidths, ANY_SHARE).band
    return bands.band_of_resonances(estimate, survey, linewidths)


def default_band(system: BoundCharge, field: Field, initial: np.ndarray | None) -> BandPlan:
    """Return the band that a field with ``band=None`` gets, in rad/s."""
    if mirrors_of(field):
        return mirrors.band_around(system, field, LINEWIDTHS)
    survey = survey_in(system, field, start_of(system, field, initial))
    starts = natural_starts(system, initial)
    return bands.plan_for_starts(estimate_in(system, field), survey, starts)


def profile(system: BoundCharge, field: Field | None, initial: np.ndarray | None) -> Profile:
    """Return the profile of a run in `field` that starts at `initial`, in SI, if given."""
    if boundary := mirrors_of(field):
        lines = mirrors.resolved_lines(system, field)
        return mirrored_profile(estimate_in(system, field), lines, boundary.axis, initial)
    estimate = estimate_in(system, field)
    start = start_of(system, field, initial)
    survey = survey_in(system, field, start)
    if survey is None:
        if not estimate.lines:
            raise ValueError(
                f"omega0=0 and forces={list(system.forces)} hold the particle nowhere; check "
                "their signs and SI units, or give omega0 in rad/s"
            )
        return estimated_profile(estimate, initial)
    band = field.intervals if field else ()
    is_default = False
    with suppress(ValueError):
        is_default = bool(field and field == field.with_band(default_band(system, field, initial)))
    return measured_profile(estimate, survey, start, initial, band, has_default_band=is_default)
