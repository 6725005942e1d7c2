"""The approximations behind an oscillator's run, and signs of arguments that were not meant."""

import math

import numpy as np
from scipy.special import sici

from redxr.core.errors import Check
from redxr.core.units import LIGHT_SPEED
from redxr.fields.bands import Band, Line, scaled, stretch_around
from redxr.fields.base import Demands
from redxr.fields.mirrors import Cavity, FlatMirrors, mirrors_of
from redxr.model.system import AnyModel
from redxr.systems.oscillator.bands import LINEWIDTHS
from redxr.systems.oscillator.harmonic_balance import USUAL_ENERGIES, estimate_in
from redxr.systems.oscillator.mirrors import axis_lines, dark_axes, names_of, purcell_factor
from redxr.systems.oscillator.motion import users_forces
from redxr.systems.oscillator.time_scales import driven_amplitude, settling_time
from redxr.systems.oscillator.well.coverage import ROUGH, complete_band, overtone_width
from redxr.systems.oscillator.well.measuring import mechanics_of, survey_in
from redxr.systems.oscillator.well.potential import free_axes
from redxr.systems.oscillator.well.probe import Epoch, Probe
from redxr.systems.oscillator.well.survey import Survey, changes_between, horizon_of, pace_before

# The approximations behind an oscillator's run, checked before it starts.

_MAX_REACTION = 0.02  # the reaction is taken to first order, and its square is then 0.04%
_MIN_MARGIN = 10  # linewidths from a resonance to the band's edge: 1.6% of the energy is cut there
_SMEARED = 3  # linewidths, by which the mean energy moves a line that counts as smeared
_MAX_LOSS = 0.005  # of the energy
_OVERTONE_SHARE = 0.02  # of the energy; coarse modes there would change it by a tenth of that
_BOTTOM = 10  # a band that starts below its resonance over this has all of the lower wing


def survey_of_run(model: AnyModel) -> Survey | None:
    """From the start that the run recorded."""
    well = model.profile.measured
    return survey_in(model.system, model.field, well and well.start)


def _is_smeared(model: AnyModel, survey: Survey | None) -> bool:
    """Whether the mean energy moves every resonance by several linewidths."""
    if survey is None:
        ranges = estimate_in(model.system, model.field).ranges(1, lasting=True)
        return all(high.frequency - low.frequency > _SMEARED * low.width for low, high in ranges)
    moves = survey.ranges(lambda basin: basin.mean_energy)
    return all(high - low > _SMEARED * abs(mode.width) for mode, low, high in moves)


def demands_of(model: AnyModel) -> Demands:
    """What the motion asks of the field."""
    system = model.system
    survey = survey_of_run(model)
    well = model.profile.measured
    smeared = _is_smeared(model, survey)
    width = system.sigma_x * math.sqrt(model.mode_energy.over_zero_point(system.scales.omega))
    demands = Demands(
        model.lines, system.damping, smeared, width * system.scales.omega / LIGHT_SPEED
    )._replace(turns=system.dimensions > 1)
    if not (survey and well):
        return demands
    # The kinetic energy along an axis is about half of that axis's energy.
    speed = math.sqrt(well.mean_energy / system.dimensions) * system.scales.velocity / LIGHT_SPEED
    return demands._replace(
        lines=tuple(Line(own, width / well.slowness) for own, width in model.lines),
        speed=speed,
        overtones=_overtones(model, survey),
        settling_time=settling_time(model) if model.settles and not well.heats else 0.0,
    )


def _overtones(model: AnyModel, survey: Survey) -> tuple[Line, ...]:
    """The middle of what is absorbed in each interval that holds no resonance, if that matters."""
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
    """Of the line's sharpness, and of the band."""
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
    # The loss says what the way beyond the modes costs, and a line's wings are left to this check.
    lines = [(line, line) for line in model.lines]
    checks.append(_margin_check(lines, band))
    return checks + (_loss_checks(model, survey) if system.damping else [])


def _margin_check(
    ranges: list[tuple[Line, Line]],
    band: Band,
    advice: str = "give band=system.band(), or leave band=None",
) -> Check:
    margins = []
    for low, high in ranges:
        nearest = min(band, key=lambda edges: abs(sum(edges) / 2 - low.frequency))
        start, stop = stretch_around(band, low.frequency) or nearest
        is_whole = start < low.frequency / _BOTTOM  # a broad line's wing ends at zero frequency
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
    if stretch_around(band, ranges[0][0].frequency / (2 * math.pi)):
        remedy += "; this band looks like hertz, so multiply it by 2π"
    name = "band's margin beyond the resonance, in linewidths"
    return Check(name, min(map(min, margins)), _MIN_MARGIN, False, remedy)


def _loss_checks(model: AnyModel, survey: Survey) -> list[Check]:
    assert model.field is not None
    omega = model.system.scales.omega
    name = "share of the energy lost outside the band"
    loss = survey.loss(scaled(model.field.intervals, 1 / omega))
    if (roughness := survey.roughness()) > ROUGH:
        remedy = (
            "the force jumps, or is so steep, that the energy grows with the band's top without "
            "limit; smooth the force, or report the band with every result"
        )
        return [Check("share of the energy in each further octave", roughness, ROUGH, True, remedy)]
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


# The approximations behind an oscillator's run beside mirrors.

_MAX_MEMORY = 0.04  # the width and the energy are off by about half of it
_MAX_SHIFT = 0.02  # of ω₀
# Linewidths from the first cutoff, where its jump moves the energy by about 1%. The n-th jump is
# n times smaller, and beyond the last one here it is under 2%.
_CUTOFF_MARGIN = 20
_LAST_CUTOFF = 150
_MAX_MISRADIATED = 0.02  # of the power along x
_WIDTHS = 3.5  # a Gaussian leaves one sample in 4,000 beyond them on one side


def mirror_checks(model: AnyModel, mirrors: FlatMirrors) -> list[Check]:
    """Whether 𝒢 may be taken at one frequency for each axis."""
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
    memory = max(_memory(model, mirrors, axis) for axis in range(system.dimensions))
    checks.append(Check("change of the reaction in a linewidth", memory, _MAX_MEMORY, True, remedy))
    return checks + (_cutoff_checks(model, mirrors) if isinstance(mirrors, Cavity) else [])


def _memory(model: AnyModel, mirrors: FlatMirrors, axis: int) -> float:
    """γ|d(ω³𝒢)/dω|/ω³, of the images alone. With ω³, their static pull drops out."""
    centre = axis_lines(model.system, model.field)[axis].frequency
    step = model.system.linewidth
    step = min(step, centre / 2)
    images = [
        (mirrors.green(omega)[axis] - 1j) * (omega / centre) ** 3
        for omega in (centre - step, centre, centre + step)
    ]
    return float(abs(np.diff(images)).max())


def _cutoff_checks(model: AnyModel, cavity: Cavity) -> list[Check]:
    system = model.system
    lines = axis_lines(model.system, model.field)
    if (order := max(round(system.omega0 / cavity.cutoff), 1)) > _LAST_CUTOFF:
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


def darkness(model: AnyModel) -> str:
    """Why some axes never settle, with the remedy; or nothing."""
    cavity = mirrors_of(model.field)
    if not (isinstance(cavity, Cavity) and (dark := dark_axes(model.system, model.field))):
        return ""
    return (
        f"nothing settles along {names_of(dark)}: gap={cavity.gap:g} m is below the cutoff of half "
        "a wavelength, so no mode is in resonance with a motion parallel to the mirrors (F = 0), "
        "and its start never decays; give a gap above "
        f"{cavity.gap * cavity.cutoff / model.system.omega0:.4g} m, or study the motion along the "
        "normal"
    )


def radiation_doubt(model: AnyModel) -> str:
    """If a `Drive` radiates with another Purcell factor than the line's, which the run gives it."""
    system = model.system
    mirrors = mirrors_of(model.field)
    if not mirrors:
        return ""
    line = axis_lines(system, model.field)[0]
    scales = system.scales
    centre = line.frequency / scales.omega
    width = line.width / scales.omega
    own = purcell_factor(system, model.field, 0)
    # Mean squares of the acceleration in natural units, each times its factor.
    taken = true = own * centre**3 * model.mode_energy.over_zero_point(line.frequency) / 2
    for omega, phasor in (tone for force in system.forces for tone in force.tones(scales)):
        if omega and (stiffness := abs(complex(centre**2 - omega**2, width * omega))):
            square = (omega**2 * abs(phasor[0]) / stiffness) ** 2 / 2
            taken += own * square
            true += mirrors.density(np.array([omega * scales.omega]))[0, 0] * square
    if abs(taken - true) <= _MAX_MISRADIATED * true:
        return ""
    return (
        "the radiated power along x takes Purcell's factor at the line, but a Drive meets another "
        f"at its own frequency, which would multiply that power by "
        f"{true / taken if taken else math.inf:.3g}; drive nearer to {line.frequency:.6g} rad/s"
    )


def mirror_doubts(model: AnyModel, duration: float) -> list[str]:
    """Where nothing settles, and where the particle would reach a wall within `duration` s."""
    system = model.system
    mirrors = mirrors_of(model.field)
    doubts = [dark] if (dark := darkness(model)) else []
    if not mirrors or mirrors.axis >= system.dimensions:  # it then moves parallel to them
        return doubts
    line = axis_lines(system, model.field)[mirrors.axis]
    variance = model.mode_energy.over_zero_point(line.frequency) * system.omega0 / line.frequency
    if not system.damping:  # nothing takes back what the field gives
        variance *= max(line.width * duration, 1)
    reach = _WIDTHS * math.sqrt(variance / 2) + model.profile.start_to_wall
    if mirrors.axis == 0:  # a Drive acts along x
        reach = driven_amplitude(model, reach, duration)
    reach = reach * system.scales.length
    room = min(map(abs, mirrors.interior))
    if reach > room:
        doubts.append(
            f"the particle would reach the wall, which does not stop it here: it moves up to "
            f"{reach:.3g} m along {mirrors.normal}, and the nearest mirror is at a distance of "
            f"{room:.3g} m; give a larger distance or mass, or a smaller start or drive"
        )
    return doubts


# Signs that an oscillator's forces, its start or its duration are not what was meant.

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
    system = model.system
    survey = survey_of_run(model)
    doubts = []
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
