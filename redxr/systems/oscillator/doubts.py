"""Signs that an oscillator's forces, its start or its duration are not what was meant."""

import numpy as np
from scipy.special import sici

from redxr.fields.bands import stretch_around
from redxr.systems.model import AnyModel
from redxr.systems.oscillator.checks import survey_of_run
from redxr.systems.oscillator.measuring import mechanics_of
from redxr.systems.oscillator.motion import users_forces
from redxr.systems.oscillator.survey.epochs import changes_between, horizon_of, pace_before
from redxr.systems.oscillator.survey.landscape import free_axes
from redxr.systems.oscillator.survey.probe import Epoch, Probe

_UNSTATED = 1.5  # times a Force's stated frequency; one that is faster has been misstated
_MISSED = 0.1  # of the energy at the last time
_NARROW = 0.05  # of the resonance; a wider band misses that much only in the first 20 periods
_FAR = 1e5  # natural units; a start so far out was probably not given in SI


def doubts_of(model: AnyModel, duration: float) -> list[str]:
    """Signs that the forces or the start are not what was meant."""
    scales = model.system.scales
    doubts = [doubt for force in model.system.forces for doubt in force.warnings(duration, scales)]
    if model.field:
        doubts += [doubt for force in model.system.forces for doubt in force.band_warnings(scales)]
    if (share := _missed_at_first(model, duration)) > _MISSED:
        doubts.append(
            f"a particle from rest first absorbs far from its resonance, where this band has no "
            f"field, so its energy after {duration:.3g} s will be {share:.0%} too low: give a "
            f"duration near system.transient_time = {model.transient_time:.3g} s, or a wider band"
        )
    if (well := model.profile.measured) and well.missed_starts:
        ends = dict.fromkeys(f"{each * scales.omega:.3g}" for each in well.missed_starts)
        doubts.append(
            f"particles start on orbits of {' to '.join(ends)} rad/s, where the band has no field, "
            "so they radiate there and absorb nothing: widen the band, or leave band=None"
        )
    if (far := model.profile.start) > _FAR:
        doubts.append(
            f"initial is {far * 2**0.5:.3g} ground-state widths out: give m and kg m/s, "
            "as multiples of system.sigma_x and system.sigma_p"
        )
    return doubts + (_doubts_of_forces(model, duration) if users_forces(model.system) else [])


def _missed_at_first(model: AnyModel, duration: float) -> float:
    """The share of the heating from rest that narrow bands around the resonances lack."""
    is_lit = any(force.top_frequency for force in model.system.forces)
    if not (model.field and model.start == "rest" and duration) or is_lit:
        return 0.0
    missed = 0.0
    for frequency, width in model.lines:
        edges = stretch_around(model.field.intervals, frequency) or ()
        margins = abs(np.array(edges) - frequency)
        if margins.size and margins.max() < _NARROW * frequency and width * duration < 1:
            # The spectrum of a wave that lasts so long is sin²(δt/2)/δ², at δ from the resonance.
            phases = margins * duration
            kept = (sici(phases)[0] - (1 - np.cos(phases)) / phases).sum() / np.pi
            missed += (1 - kept) * abs(width) * frequency
    return missed and missed / sum(abs(width) * frequency for frequency, width in model.lines)


def _doubts_of_forces(model: AnyModel, duration: float) -> list[str]:
    """Of a user's forces."""
    system, survey, doubts = model.system, survey_of_run(model), []
    mechanics, omega = mechanics_of(system, model.field), system.scales.omega
    centre = survey.centres[0] if survey else np.zeros(system.dimensions)
    with np.errstate(all="ignore"):
        free = free_axes(survey.probe if survey else Probe(mechanics, Epoch()), centre)
        horizon, timed = horizon_of(mechanics), any(law.uses_time for law in mechanics.laws)
        is_long = timed and model.field and duration * omega > horizon
        changes = is_long and changes_between(mechanics, horizon, duration * omega)
    if free and system.omega0:
        doubts.append(
            "a Force cancels the spring along an axis, and steps then bind the particle weakly: "
            "give omega0=0, and the whole well as the Force"
        )
    well = model.profile.measured
    if survey and survey.basins[0].escape.radius and well and not well.escape_radius:
        doubts.append(
            "a force that changes in time acts far from the well too and may bring any particle "
            "back, so none will count as escaped and averages include those that have left: "
            "select by x or the energy, or give light as a Drive or a Pulse"
        )
    if changes:
        doubts.append(
            f"the Force still changes after {horizon / omega:.3g} s, and the band was checked only "
            "up to then: give a band that covers the later well too"
        )
    if model.field and survey and survey.history.is_driven:
        pace = pace_before(survey.probe, duration * omega)
        if pace > _UNSTATED * max(mechanics.top_frequency, 1):
            doubts.append(
                f"the Force changes at about {pace * omega:.2g} rad/s. The steps follow that, but "
                "the band and the analyses may not: give its highest frequency as "
                "Force(..., omega=)"
            )
    return doubts
