"""The approximations behind an oscillator's run, checked before it starts."""

import math

import numpy as np

from redxr.core.errors import Check
from redxr.core.units import LIGHT_SPEED
from redxr.fields.bands import Band, Line, scaled, stretch_around
from redxr.fields.base import Demands
from redxr.fields.boundaries.mirrors import mirrors_of
from redxr.systems.model import AnyModel
from redxr.systems.oscillator.band_planning import LINEWIDTHS
from redxr.systems.oscillator.estimate import USUAL_ENERGIES, estimate_in
from redxr.systems.oscillator.measuring import survey_in
from redxr.systems.oscillator.mirror_checks import mirror_checks
from redxr.systems.oscillator.outlook import settling_time
from redxr.systems.oscillator.survey.coverage import ROUGH, complete_band, overtone_width
from redxr.systems.oscillator.survey.findings import Survey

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
    system, survey, well = model.system, survey_of_run(model), model.profile.measured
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
    omega, found = model.system.scales.omega, []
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
    system, survey = model.system, survey_of_run(model)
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
    omega, name = model.system.scales.omega, "share of the energy lost outside the band"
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
