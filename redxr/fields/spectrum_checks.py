"""What a spectrum other than the zero-point one must satisfy at a system's resonances."""

import math
from collections.abc import Callable

import numpy as np

from redxr.core.errors import Check
from redxr.fields.bands import Line, without
from redxr.fields.base import FAINTEST, ZERO_POINT, Demands, Field

_MAX_SAMPLING_ERROR = 0.01  # of a line's energy
_MAX_FURTHER_LOSS = 0.01  # of a line's ⟨x²⟩, beyond what its band would lose of the vacuum
_LOWEST_SHARE = 1e-6  # of a line's frequency; lower ones hardly move the particle
_FADED_REACH = 4  # times a fading band's end, which is as far as a function is tabulated
_MAX_RESHAPING = 1.5  # the factor on the coherence time; errors in time grow as its root


def spectrum_checks(
    field: Field,
    demands: Demands,
    weights_of: Callable[[Line], tuple[np.ndarray, np.ndarray]],
    remedy: str,
) -> list[Check]:
    """Return the checks that each resonance gets what the field's spectrum holds for it.

    `weights_of` returns the frequencies that the field is made of, and how much each drives a line,
    perhaps at each of several times. `remedy` says how to get finer ones.
    """
    if field.is_quantum or not demands.lines:
        return []
    energy = field.mode_energy.extended()
    lines = [Line(frequency, max(abs(width), demands.smear)) for frequency, width in demands.lines]
    felt = [energy.felt_by(line, field.intervals) for line in lines]
    error = 0.0
    for line, wanted in zip(lines, felt, strict=True):
        omega, weights = weights_of(line)
        sampled = weights @ energy(omega) / weights.sum(axis=-1) / ZERO_POINT(line.frequency)
        error = max(error, float(abs(sampled / wanted - 1).max()) if wanted else 0.0)
    remedy = f"the spectrum has features that the field does not resolve, so {remedy}"
    checks = [Check("error in sampling the spectrum", error, _MAX_SAMPLING_ERROR, True, remedy)]
    remedy = (
        "so faint a field is below what default bins, standard errors and the checks of the steps "
        "are made for; give energies in J and a temperature in K, or field=None"
    )
    checks.append(Check("energy at the resonance over ħω/2", max(felt), FAINTEST, False, remedy))
    remedy = (
        "this spectrum drives the motion from far off resonance, so the results are those of this "
        "band alone; give a wider band, which holds the spectrum's strong part"
    )
    loss = max(_further_loss(field, line) for line in demands.lines)
    checks.append(
        Check("further share of ⟨x²⟩ outside the band", loss, _MAX_FURTHER_LOSS, True, remedy)
    )
    if demands.has_history and demands.damped and not demands.smeared:
        remedy = (
            "default lags, and errors that rest on stretches of time, take that time to be 2/γ, so "
            "give your own lags, and take errors from 30 particles or more"
        )
        factor = max(_reshaping(field, line) for line in lines)
        name = "factor by which the spectrum changes the coherence time"
        checks.append(Check(name, factor, _MAX_RESHAPING, True, remedy))
    return checks


def _further_loss(field: Field, line: Line) -> float:
    """Return the share of a line's ⟨x²⟩ that the band lacks, less that share in the vacuum.

    It counts up to twice the line's frequency, and only as far as a table reaches. A band that
    fades out lacks the faded part too, and counts well beyond its end.
    """
    energy = field.mode_energy.extended()
    grading = field.band_plan.grading
    top = _FADED_REACH * field.intervals[-1][1] if grading else 2 * line.frequency
    near = energy.known_part(_LOWEST_SHARE * line.frequency, top)
    if not (outside := without(near, field.intervals)):
        return 0.0
    sums = []
    for band in (outside, field.intervals):
        omega, weights = energy.across(line, band)
        weights *= (2 * omega / (omega + line.frequency)) ** 2  # the response far from the line
        spectra = np.array([energy(omega), ZERO_POINT(omega)])
        sums.append(spectra @ weights)
    faded = spectra @ (weights * (1 - grading.fading(omega))) if grading else 0.0
    own, of_vacuum = (sums[0] + faded) / np.sum(sums, axis=0).clip(math.ulp(0.0))
    return max(float(own - of_vacuum), 0.0)


def _reshaping(field: Field, line: Line) -> float:
    """Return the factor, 1 or more, by which the spectrum lengthens or shortens a line's memory.

    The coherence time of a motion with the spectral density S is in proportion to ∫S²/(∫S)².
    """
    energy = field.mode_energy.extended()
    omega, widths = energy.cells(line, field.intervals)
    shares = energy.across(line, field.intervals)[1]
    powers = shares * energy(omega)
    if not powers.any():
        return 1.0
    own, usual = (((each / each.sum()) ** 2 / widths).sum() for each in (powers, shares))
    return float(max(own / usual, usual / own))
