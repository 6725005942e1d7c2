"""The approximations behind an oscillator's run, and signs of arguments that were not meant."""

import math

import numpy as np
from scipy.special import sici

from redxr.core.errors import Check
from redxr.core.units import LIGHT_SPEED
from redxr.fields.bands import Band, Line, interval_around, scaled
from redxr.fields.base import Demands
from redxr.fields.mirrors import Cavity, FlatMirrors, mirrors_of
from redxr.model.system import AnyModel
from redxr.systems.oscillator.bands import LINEWIDTHS
from redxr.systems.oscillator.harmonic_balance import USUAL_ENERGIES, estimate_in
from redxr.systems.oscillator.mirrors import axis_lines, axis_names, dark_axes, purcell_factor
from redxr.systems.oscillator.motion import users_forces
from redxr.systems.oscillator.time_scales import (
    driven_amplitude,
    excitation,
    excitation_at_omega0,
    settling_time,
)
from redxr.systems.oscillator.well.coverage import MAX_ROUGHNESS, complete_band, overtone_width
from redxr.systems.oscillator.well.measuring import mechanics_of, survey_in
from redxr.systems.oscillator.well.potential import free_axes
from redxr.systems.oscillator.well.probe import Epoch, Probe
from redxr.systems.oscillator.well.survey import (
    Survey,
    changes_between,
    frequency_before,
    horizon_of,
)

# Limits for the line and the band.
_MAX_REACTION = 0.02  # the reaction is taken to first order, and its square is then 0.04%
_MIN_MARGIN = 10  # linewidths from a resonance to the band's edge: 1.6% of the energy is cut there
_SMEARED_LINEWIDTHS = 3  # a line is smeared if the mean energy moves it this far
_MAX_LOSS = 0.005  # the share of the energy that a band may lose
# An overtone with this share of the energy matters; coarse modes there would change the energy by a
# tenth of that.
_OVERTONE_SHARE = 0.02
# A band that starts this many times below its resonance has all of the lower wing.
_WHOLE_WING_RATIO = 10

# Limits beside mirrors.
# The reaction's change in a linewidth; the width and the energy are off by about half of it.
_MAX_REACTION_CHANGE = 0.04
_MAX_SHIFT = 0.02  # the line's shift by the image, as a share of ω₀
# Linewidths from the first cutoff, where its jump moves the energy by about 1%. The n-th jump is
# n times smaller, and beyond the last one here it is under 2%.
_CUTOFF_MARGIN = 20
_LAST_CUTOFF = 150
_MAX_POWER_ERROR = 0.02  # the relative error of the radiated power along x
_WIDTHS = 3.5  # standard deviations; a Gaussian leaves one sample in 4,000 beyond, on one side

# Thresholds of the warnings about the forces, the start and the duration.
_MAX_OVER_STATED = 1.5  # times a Force's stated frequency; one that is faster has been misstated
_MAX_MISSED_HEATING = 0.1  # the share of the energy at the last time that may be missing
# A share of the resonance's frequency; a wider band misses that much only in the first 20 periods.
_NARROW_MARGIN = 0.05
_FAR_START = 1e5  # natural units; a start so far out was probably not given in SI


def survey_of_run(model: AnyModel) -> Survey | None:
    """Return the survey of the well, for the start that the run recorded."""
    well = model.profile.measured
    return survey_in(model.system, model.field, well and well.start)


def _is_smeared(model: AnyModel, survey: Survey | None) -> bool:
    """Return True if the mean energy moves every resonance by several linewidths."""
    if survey is None:
        ranges = estimate_in(model.system, model.field).ranges(1, lasting=True)
        return all(
            high.frequency - low.frequency > _SMEARED_LINEWIDTHS * low.width for low, high in ranges
        )
    reached = survey.ranges(lambda basin: basin.mean_energy)
    return all(high - low > _SMEARED_LINEWIDTHS * abs(mode.width) for mode, low, high in reached)


def demands_of(model: AnyModel) -> Demands:
    """Return what the motion asks of the field: its lines, speed, overtones and settling time."""
    system = model.system
    survey = survey_of_run(model)
    well = model.profile.measured
    smeared = _is_smeared(model, survey)
    width = system.sigma_x * math.sqrt(excitation_at_omega0(model))
    demands = Demands(
        model.lines, system.damping, smeared, width * system.scales.omega / LIGHT_SPEED
    )._replace(turns=system.dimensions > 1, smear=model.profile.smear)
    if not (survey and well):
        return demands
    # The kinetic energy along an axis is about half of that axis's energy.
    speed = math.sqrt(well.mean_energy / system.dimensions) * system.scales.velocity / LIGHT_SPEED
    return demands._replace(
        lines=tuple(Line(frequency, width / well.slowness) for frequency, width in model.lines),
        speed=speed,
        overtones=_overtones(model, survey),
        settling_time=settling_time(model) if model.settles and not well.heats else 0.0,
    )


def _overtones(model: AnyModel, survey: Survey) -> tuple[Line, ...]:
    """Return a line for each interval that holds no resonance but gives much energy, in rad/s.

    The line lies at the geometric mean of the frequencies that are absorbed there.
    """
    assert model.field is not None
    omega = model.system.scales.omega
    found = []
    for low, high in scaled(model.field.intervals, 1 / omega):
        if any(low <= mode.frequency <= high for mode in survey.modes):
            continue
        for balance in filter(None, (basin.balance for basin in survey.basins)):
            weights = abs(balance.importance()) * balance.covered(((low, high),))
            if weights.sum() > _OVERTONE_SHARE:
                middle = math.exp(np.average(np.log(balance.spectra.frequency), weights=weights))
                found.append(Line(middle * omega, overtone_width(survey, middle) * omega))
    return tuple(found)


def checks_of(model: AnyModel) -> list[Check]:
    """Return the checks of the line's sharpness, of the band, and of any mirrors."""
    system = model.system
    survey = survey_of_run(model)
    sharpness = max(line.width / line.frequency for line in model.lines)
    if survey:  # a user's friction widens a line too, and is no approximation
        sharpness = survey.probe.motion.reaction * survey.modes[0].frequency
    if not (system.damping or model.field):  # nothing radiates or absorbs
        sharpness = 0.0
    checks = [
        Check("sharp resonance Γω₀", sharpness, _MAX_REACTION, True, "raise mass or lower omega0")
    ]
    if model.field is None:
        return checks
    band = model.field.intervals
    if mirrors := mirrors_of(model.field):
        margin = _margin_check([(line, line) for line in model.lines], band, "leave band=None")
        return [*checks, margin, *mirror_checks(model, mirrors)]
    if survey is None:
        return [
            *checks,
            _margin_check(estimate_in(system, model.field).ranges(USUAL_ENERGIES), band),
        ]
    # The loss covers the frequencies beyond the normal modes, and the margin covers their wings.
    lines = [(line, line) for line in model.lines]
    checks.append(_margin_check(lines, band))
    return checks + (_loss_checks(model, survey) if system.damping else [])


def _margin_check(
    ranges: list[tuple[Line, Line]],
    band: Band,
    advice: str = "give band=system.band(), or leave band=None",
) -> Check:
    """Return the check that `band` reaches well beyond the `ranges` of the resonances."""
    margins = []
    for low, high in ranges:
        nearest = min(band, key=lambda edges: abs(sum(edges) / 2 - low.frequency))
        start, stop = interval_around(band, low.frequency) or nearest
        # A broad line's wing ends at zero frequency.
        is_whole = start < low.frequency / _WHOLE_WING_RATIO
        below = math.inf if is_whole else (low.frequency - start) / low.width
        margins.append((below, (stop - high.frequency) / high.width))
    reach = " and ".join(
        f"{low.frequency:.5g}" + (f" to {high.frequency:.5g}" if high != low else "")
        for low, high in ranges
    )
    # Of a Lorentzian, each side keeps arctan(2·margin)/π.
    loss = max(1 - sum(math.atan(2 * side) for side in pair) / math.pi for pair in margins)
    remedy = (
        f"the motion resonates at {reach} rad/s and will lose about {loss:.1%} of its energy "
        f"there, so widen the band: {advice}"
    )
    if interval_around(band, ranges[0][0].frequency / (2 * math.pi)):
        remedy += "; this band looks like hertz, so multiply it by 2π"
    name = "band's margin beyond the resonance, in linewidths"
    return Check(name, min(map(min, margins)), _MIN_MARGIN, False, remedy)


def _loss_checks(model: AnyModel, survey: Survey) -> list[Check]:
    """Return the check of the energy lost outside the band, or of a force too steep for any."""
    assert model.field is not None
    omega = model.system.scales.omega
    name = "share of the energy lost outside the band"
    loss = survey.loss(scaled(model.field.intervals, 1 / omega))
    if (roughness := survey.roughness()) > MAX_ROUGHNESS:
        remedy = (
            "the force jumps, or is so steep, that the energy grows with the band's top without "
            "limit; smooth the force, or report the band with every result"
        )
        return [
            Check(
                "share of the energy in each further octave", roughness, MAX_ROUGHNESS, True, remedy
            )
        ]
    remedy = ""
    if loss > _MAX_LOSS:
        band = scaled(complete_band(survey, LINEWIDTHS), omega)
        listed = ", ".join(f"({low:.7g}, {high:.7g})" for low, high in band)
        remedy = (
            f"the motion radiates where no field gives back, so the energy will be about "
            f"{loss:.1%} low; widen the band: leave band=None, or give band=[{listed}], "
            "much as system.band(harmonics=True) does"
        )
    return [Check(name, loss, _MAX_LOSS, True, remedy)]


# Checks and warnings beside mirrors.


def mirror_checks(model: AnyModel, mirrors: FlatMirrors) -> list[Check]:
    """Return the checks that the Green function 𝒢 may be taken at one frequency for each axis."""
    system = model.system
    lines = axis_lines(model.system, model.field)
    shift = max(abs(line.frequency / system.omega0 - 1) for line in lines)
    remedy = (
        "the energy and theory.mirror_line take the image's pull as small beside the spring's, so "
        "give a larger distance or mass"
    )
    checks = [Check("image's shift over ω₀", shift, _MAX_SHIFT, True, remedy)]
    remedy = (
        "the reaction is taken at one frequency (the Markov approximation), but it changes across "
        "the line, so raise mass, or move away from a wall or a cavity's cutoff"
    )
    memory = max(_reaction_change(model, mirrors, axis) for axis in range(system.dimensions))
    checks.append(
        Check("change of the reaction in a linewidth", memory, _MAX_REACTION_CHANGE, True, remedy)
    )
    return checks + (_cutoff_checks(model, mirrors) if isinstance(mirrors, Cavity) else [])


def _reaction_change(model: AnyModel, mirrors: FlatMirrors, axis: int) -> float:
    """Return γ|d(ω³𝒢)/dω|/ω³ of the images alone. With ω³, their static pull drops out."""
    centre = axis_lines(model.system, model.field)[axis].frequency
    step = model.system.linewidth
    step = min(step, centre / 2)
    images = [
        (mirrors.green(omega)[axis] - 1j) * (omega / centre) ** 3
        for omega in (centre - step, centre, centre + step)
    ]
    return float(abs(np.diff(images)).max())


def _cutoff_checks(model: AnyModel, cavity: Cavity) -> list[Check]:
    """Return the check that the lines are far from the cavity's nearest cutoff, if it matters."""
    system = model.system
    lines = axis_lines(model.system, model.field)
    order = max(round(system.omega0 / cavity.cutoff), 1)
    if order > _LAST_CUTOFF:
        return []
    cutoff = order * cavity.cutoff
    margin = min(
        abs(frequency - cutoff) / max(line.width, system.linewidth)
        for line in lines
        for frequency in (line.frequency, system.omega0)
    )
    remedy = (
        f"the density of modes jumps at {cutoff:.6g} rad/s, where kd = {order}π, and no one width "
        "and shift describe the line near there, so change gap or omega0"
    )
    name = "distance from the cavity's cutoff, in linewidths"
    return [Check(name, margin, _CUTOFF_MARGIN / order, False, remedy)]


def dark_axes_message(model: AnyModel) -> str:
    """Return why some axes of a narrow cavity never settle, with the remedy; "" if all do."""
    cavity = mirrors_of(model.field)
    if not isinstance(cavity, Cavity):
        return ""
    dark = dark_axes(model.system, model.field)
    if not dark:
        return ""
    return (
        f"nothing settles along {axis_names(dark)}: gap={cavity.gap:g} m is below the cutoff of "
        "half a wavelength, so no mode is in resonance with a motion parallel to the mirrors "
        "(F = 0), and its start never decays; give a gap above "
        f"{cavity.gap * cavity.cutoff / model.system.omega0:.4g} m, or study the motion along the "
        "normal"
    )


def radiated_power_warning(model: AnyModel) -> str:
    """Return a warning if a `Drive` meets another Purcell factor than the line's; else "".

    The run gives all of the motion the line's factor.
    """
    system = model.system
    mirrors = mirrors_of(model.field)
    if not mirrors:
        return ""
    line = axis_lines(system, model.field)[0]
    scales = system.scales
    centre = line.frequency / scales.omega
    width = line.width / scales.omega
    line_factor = purcell_factor(system, model.field, 0)
    # Mean squares of the acceleration in natural units, each times its factor.
    assumed = actual = line_factor * centre**3 * excitation(model, line) / 2
    for omega, phasor in (tone for force in system.forces for tone in force.tones(scales)):
        stiffness = abs(complex(centre**2 - omega**2, width * omega))
        if omega and stiffness:
            square = (omega**2 * abs(phasor[0]) / stiffness) ** 2 / 2
            assumed += line_factor * square
            actual += mirrors.density(np.array([omega * scales.omega]))[0, 0] * square
    if abs(assumed - actual) <= _MAX_POWER_ERROR * actual:
        return ""
    ratio = actual / assumed if assumed else math.inf
    return (
        "the radiated power along x takes Purcell's factor at the line, but a Drive meets another "
        f"at its own frequency, which would multiply that power by "
        f"{ratio:.3g}; drive nearer to {line.frequency:.6g} rad/s"
    )


def mirror_warnings(model: AnyModel, duration: float) -> list[str]:
    """Return warnings if an axis never settles, or the particle reaches a wall in `duration` s."""
    system = model.system
    mirrors = mirrors_of(model.field)
    dark = dark_axes_message(model)
    warnings = [dark] if dark else []
    if not mirrors or mirrors.axis >= system.dimensions:  # it then moves parallel to them
        return warnings
    line = axis_lines(system, model.field)[mirrors.axis]
    variance = excitation(model, line) * system.omega0 / line.frequency
    if not system.damping:  # nothing takes back what the field gives
        variance *= max(line.width * duration, 1)
    reach = _WIDTHS * math.sqrt(variance / 2) + model.profile.start_to_wall
    if mirrors.axis == 0:  # a Drive acts along x
        reach = driven_amplitude(model, reach, duration)
    reach = reach * system.scales.length
    room = min(map(abs, mirrors.interior))
    if reach > room:
        warnings.append(
            f"the particle would reach the wall, which does not stop it here: it moves up to "
            f"{reach:.3g} m along {mirrors.normal}, and the nearest mirror is at a distance of "
            f"{room:.3g} m; give a larger distance or mass, or a smaller start or drive"
        )
    return warnings


# Warnings about the forces, the start and the duration.


def run_warnings(model: AnyModel, duration: float) -> list[str]:
    """Return warnings that the forces, the start or the duration are not what was meant."""
    scales = model.system.scales
    warnings = [
        warning for force in model.system.forces for warning in force.warnings(duration, scales)
    ]
    if model.field:
        warnings += [
            warning for force in model.system.forces for warning in force.band_warnings(scales)
        ]
    if (share := _missed_early_heating(model, duration)) > _MAX_MISSED_HEATING:
        warnings.append(
            f"a particle from rest first absorbs far from its resonance, where this band has no "
            f"field, so its energy after {duration:.3g} s will be {share:.0%} too low: give a "
            f"duration near system.transient_time = {model.transient_time:.3g} s, or a wider band"
        )
    well = model.profile.measured
    if well and well.missed_starts:
        ends = dict.fromkeys(f"{each * scales.omega:.3g}" for each in well.missed_starts)
        warnings.append(
            f"particles start on orbits of {' to '.join(ends)} rad/s, where the band has no field, "
            "so they radiate there and absorb nothing: widen the band, or leave band=None"
        )
    if (far := model.profile.start) > _FAR_START:
        warnings.append(
            f"initial is {far * 2**0.5:.3g} ground-state widths out: give m and kg m/s, "
            "as multiples of system.sigma_x and system.sigma_p"
        )
    return warnings + (_user_force_warnings(model, duration) if users_forces(model.system) else [])


def _missed_early_heating(model: AnyModel, duration: float) -> float:
    """Return the share of the heating from rest that narrow bands around the resonances lack."""
    has_light = any(force.top_frequency for force in model.system.forces)
    if not (model.field and model.start == "rest" and duration) or has_light:
        return 0.0
    missed = 0.0
    for frequency, width in model.lines:
        edges = interval_around(model.field.intervals, frequency) or ()
        margins = abs(np.array(edges) - frequency)
        if margins.size and margins.max() < _NARROW_MARGIN * frequency and width * duration < 1:
            # The spectrum of a wave that lasts so long is sin²(δt/2)/δ², at δ from the resonance.
            phases = margins * duration
            kept = (sici(phases)[0] - (1 - np.cos(phases)) / phases).sum() / np.pi
            missed += (1 - kept) * abs(width) * frequency
    if not missed:
        return missed
    return missed / sum(abs(width) * frequency for frequency, width in model.lines)


def _user_force_warnings(model: AnyModel, duration: float) -> list[str]:
    """Return the warnings about a user's forces, for a run of `duration` s."""
    system = model.system
    survey = survey_of_run(model)
    warnings = []
    mechanics = mechanics_of(system, model.field)
    omega = system.scales.omega
    centre = survey.centres[0] if survey else np.zeros(system.dimensions)
    with np.errstate(all="ignore"):
        free = free_axes(survey.probe if survey else Probe(mechanics, Epoch()), centre)
        horizon = horizon_of(mechanics)
        timed = any(law.uses_time for law in mechanics.laws)
        is_long = timed and model.field and duration * omega > horizon
        changes = is_long and changes_between(mechanics, horizon, duration * omega)
    if free and system.omega0:
        warnings.append(
            "a Force cancels the spring along an axis, and steps then bind the particle weakly: "
            "give omega0=0, and the whole well as the Force"
        )
    well = model.profile.measured
    if survey and survey.basins[0].escape.radius and well and not well.escape_radius:
        warnings.append(
            "a force that changes in time acts far from the well too and may bring any particle "
            "back, so none will count as escaped and averages include those that have left: "
            "select by x or the energy, or give light as a Drive or a Pulse"
        )
    if changes:
        warnings.append(
            f"the Force still changes after {horizon / omega:.3g} s, and the band was checked only "
            "up to then: give a band that covers the later well too"
        )
    if model.field and survey and survey.history.is_driven:
        rate = frequency_before(survey.probe, duration * omega)
        if rate > _MAX_OVER_STATED * max(mechanics.top_frequency, 1):
            warnings.append(
                f"the Force changes at about {rate * omega:.2g} rad/s. The steps follow that, but "
                "the band and the analyses may not: give its highest frequency as "
                "Force(..., omega=)"
            )
    return warnings
