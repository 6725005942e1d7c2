"""The theory that an oscillator adds to the pictures of the coherence and the spectrum."""

import numpy as np

from redxr.ensemble.dataset import RunData
from redxr.fields.bands import Line
from redxr.fields.base import ZERO_POINT
from redxr.fields.mirrors import mirrors_of
from redxr.fields.plane_waves.modes import kept_shares
from redxr.plotting.additions import Curve
from redxr.plotting.styles import QUANTUM
from redxr.systems.oscillator.analysis.envelope import axis_indices
from redxr.systems.oscillator.mirrors import axis_lines, frequency_ratio

_MOST_FOLDS = 200  # aliases summed on each side; further ones add under 0.2% anywhere


def _line(run: RunData) -> Line:
    """Return the spring's spectral line along the one axis of a curve."""
    model = run.models[0]
    lines = axis_lines(model.system, model.field)
    return lines[axis_indices(run)[0]] if lines else model.lines[0]


def expected_g1(run: RunData, var: str, lag: np.ndarray) -> list[Curve]:
    """Return |g₁| of a spring or of a flat band, as `SystemPictures.coherences` does."""
    model = run.models[0]
    if var in ("x", "p") and not model.system.forces:
        if not model.mode_energy.is_flat_across(_line(run)):
            return []
        return [Curve(np.exp(-lag * _line(run).width / 2), "exp(−γτ/2)", QUANTUM)]
    if (
        var != "field"
        or not model.field
        or len(model.field.intervals) > 1
        or mirrors_of(model.field)
    ):
        return []
    ((low, high),) = model.field.intervals
    if not model.mode_energy.is_flat_across(Line((low + high) / 2, high - low), 1):
        return []
    return [Curve(abs(np.sinc((high - low) * lag / (2 * np.pi))), "|sinc(Δτ/2)|", QUANTUM)]


def expected_spectrum(run: RunData, var: str, omega: np.ndarray, resolved: float) -> list[Curve]:
    """Return a spring's line, as `SystemPictures.spectra` does."""
    if var not in ("x", "p") or run.models[0].system.forces or not run.models[0].settles:
        return []
    wings = _aliased(run, var, omega, resolved) if run.is_simulated else np.zeros(1)
    title = "Lorentzian" if run.models[0].mode_energy.is_quantum else "Lorentzian × spectrum"
    title += ", folded by the sampling" if wings.any() else ""
    return [Curve(_lorentzian(run, var, omega) + wings, title, QUANTUM)]


def _lorentzian(run: RunData, var: str, omega: np.ndarray) -> np.ndarray:
    """Return a spring's spectral density of `var` at `omega`, in its SI unit squared per rad/s."""
    model = run.models[0]
    axes = axis_indices(run)
    centre, width = _line(run)
    ratio = frequency_ratio(model.system, model.field, axes[0])
    variance = model.system.sizes()[var].value ** 2 * (ratio if var == "p" else 1 / ratio)
    energy = model.mode_energy.extended()
    if energy.is_quantum:
        variance *= energy.over_zero_point(centre)
    else:  # it may change across the line
        variance *= energy(abs(omega)) / ZERO_POINT(centre)
    if model.field and not model.field.is_complete:
        *plane, along_z = kept_shares(model.field)
        variance *= along_z if axes == [2] else sum(plane) / 2
    return variance * width / (2 * np.pi) / ((omega - centre) ** 2 + width**2 / 4)


def _aliased(run: RunData, var: str, omega: np.ndarray, resolved: float) -> np.ndarray:
    """Return the spectral density that sparse samples alias to `omega` from elsewhere in the band.

    `resolved` is the width of the range of frequencies that the samples resolve, in rad/s.
    """
    total = np.zeros(omega.size)
    field = run.models[0].field
    for low, high in field.intervals if field else ():
        first, last = (low - omega[-1]) // resolved, (high - omega[0]) // resolved
        for fold in set(range(int(max(first, -_MOST_FOLDS)), int(min(last, _MOST_FOLDS)) + 1)) - {
            0
        }:
            source_omega = omega + fold * resolved
            total += _lorentzian(run, var, source_omega) * (
                (low <= source_omega) & (source_omega <= high)
            )
    return total
