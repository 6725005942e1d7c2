"""An oscillator's steady record for the coherence and the spectrum, and the modulation time."""

import math

import xarray as xr

from redxr.analysis.additions import Signal
from redxr.analysis.checks import unchecked_data
from redxr.analysis.coherence import shortest_record
from redxr.analysis.reduction import labelled
from redxr.analysis.rhythm import LONGEST_STEP
from redxr.analysis.steady_state import regular_spacing, steady_part
from redxr.core.errors import warn
from redxr.ensemble.dataset import RunData, Source, require
from redxr.fields.bands import interval_around
from redxr.fields.mirrors import mirrors_of
from redxr.fields.plane_waves.modes import mode_table
from redxr.fields.plane_waves.vacuum import VacuumField
from redxr.model.system import VECTORS
from redxr.systems.oscillator.analysis.envelope import axis_indices, require_lit_axes
from redxr.systems.oscillator.analysis.lags import signal_of
from redxr.systems.oscillator.mirrors import axis_lines
from redxr.systems.oscillator.system import Oscillator, OscillatorModel

_SINC_TIME = 4.4  # the Δτ at which |sinc(Δτ/2)|, the g₁ of a flat band of width Δ, is 1/e

# When to warn.
_REVIVAL_MARGIN = 1.1  # times a line's τ_int; lines that share an interval differ by less
_MOST_FOLDED = 0.005  # the share of the variance in the folded wings


def _expected_coherence_time(model: OscillatorModel, var: str, axis: int) -> float:
    """Return a rough coherence time in s, by which to choose the lags and to judge the record."""
    if var == "field":
        if model.field is None:
            raise ValueError("var='field' is zero in this run; give simulate a VacuumField")
        return _SINC_TIME / max(high - low for low, high in model.field.intervals)
    if lines := axis_lines(model.system, model.field):
        return 2 / lines[axis].width
    return 1 / (1 / model.transient_time + model.profile.smear / 2)


def steady_signal(data: RunData, var: str, purpose: str, *, is_spectrum: bool) -> Signal | None:
    """Return the steady signal of x, p or the field, as `SystemAnalyses.signal` does."""
    if var not in VECTORS:
        return None
    require(data.ds, purpose, var)
    models = data.models
    if not data.is_simulated:  # the system is needed only to unfold sparse samples
        top = max(line.frequency for model in models for line in model.lines)
        if regular_spacing(data, purpose, least=4) * top < math.pi:
            return None
    require_lit_axes(data, purpose)
    times = [
        _expected_coherence_time(model, var, axis)
        for model in models
        for axis in axis_indices(data)
    ]
    particles = data.ds.sizes.get("particle", 1)
    span = max(times) * shortest_record(particles)
    step = LONGEST_STEP * min(times)
    wait = 0.0
    if var != "field":
        if not all(model.settles for model in models):
            raise ValueError(
                f"{purpose} needs a steady random motion, and this run has damping=False or "
                "field=None; simulate with both"
            )
        wait = max(model.system.resonances.settling_time(data.kept(model)) for model in models)
    has_modes = any(math.isfinite(model.integration_time) for model in models)
    within = ", within τ_int (raise n_modes)" if has_modes else ""
    noun = "particles" if particles > 1 else "particle"
    advice = (
        f"with {particles:,} {noun} it needs a duration of at least "
        f"{wait + span:.3g} s{within}, and sample_every={step:.3g} s or less"
    )
    try:
        data = data if var == "field" else steady_part(data)
        short = data.ds.sizes.get("time", 1) < 4
    except ValueError:
        short = True
    spacing = 0.0 if short else regular_spacing(data, purpose, least=4)
    if short or spacing * data.ds.sizes["time"] < span:
        raise ValueError(f"the record is too short for {purpose} of {var!r}; {advice}")
    signal = signal_of(data, var, spacing, min(times), is_spectrum=is_spectrum)
    if spacing > step:
        raise ValueError(f"the record is too coarse for {purpose} of {var!r}; {advice}")
    if data.is_simulated:
        _warn_of_revivals(data, spacing * (data.ds.sizes["time"] - 1))
    if is_spectrum and signal.values.dtype.kind == "c":
        _warn_of_folding(data, signal)
    return signal._replace(coherence_time=max(times))


def _warn_of_revivals(data: RunData, span: float) -> None:
    """Warn if the motion along an axis repeats within a record of `span` s.

    Beside mirrors τ_int is that of the narrowest line, and a broad one may repeat within it.
    """
    for model in data.models:
        if not model.field:
            continue
        lines = axis_lines(model.system, model.field)
        if not lines:
            continue
        for axis in axis_indices(data):
            revival = 2 * math.pi / model.field.frequency_gap(lines[axis].frequency)
            if _REVIVAL_MARGIN * revival < min(span, model.integration_time):
                warn(
                    f"the motion along {'xyz'[axis]} repeats after {revival:.3g} s, within this "
                    f"record of {span:.3g} s, so g₁ revives, the spectrum shows single modes and "
                    "errors are too small; raise n_modes, or select that axis and a shorter time"
                )
                return


def modulation_time(ds: Source) -> xr.DataArray:
    """Huang and Batelaan's coherence time: the least ``2π/|ω − ω₀|`` over the modes.

    It reads no samples, and needs a `VacuumField`. For a band of width Δ around ω₀ it is 4π/Δ, the
    field's shortest modulation. At the default settings, that is 35 times below the particle's
    measured `coherence_time`.

    Returns
    -------
    xarray.DataArray
        ``modulation_time`` in s.

    References
    ----------
    W. C.-W. Huang and H. Batelaan, "Dynamics Underlying the Gaussian Distribution of the Classical
    Harmonic Oscillator in Zero-Point Radiation", J. Comput. Methods Phys. 2013, 308538, for the
    modulation time.

    Examples
    --------
    >>> import redxr
    >>> ds = redxr.simulate(redxr.Oscillator(), redxr.VacuumField(), particles=1, seed=1)
    >>> redxr.table(ds.red.modulation_time(), units="fs")
    quantity          value  unit
    modulation_time  9.1152  fs
    """
    data = unchecked_data(ds, Oscillator, "modulation_time")

    def formula(model: OscillatorModel) -> float:
        if not isinstance(model.field, VacuumField):
            raise ValueError(
                f"modulation_time needs modes, and this run has field={model.field!r}; give "
                "simulate a VacuumField, or use coherence_time"
            )
        is_shifted = model.profile.measured or mirrors_of(model.field)
        detuning = mode_table(model.field).omega - (
            min(model.lines).frequency if is_shifted else model.system.scales.omega
        )
        return 2 * math.pi / abs(detuning).max()

    return labelled(data.ds, data.parameter(formula), "modulation_time", "least 2π/|ω − ω₀|", "s")


def _warn_of_folding(data: RunData, signal: Signal) -> None:
    """Warn if the line's wings, which reach as far as the band, fold into the spectrum."""
    half = math.pi / signal.step
    middle = signal.floor + half
    stretches = (interval_around(m.field.intervals, middle) for m in data.models if m.field)
    reach = max((abs(end - middle) for ends in stretches if ends for end in ends), default=0.0)
    width = max(line.width for model in data.models for line in data.kept(model).lines)
    if reach > half and width / math.pi * (1 / half - 1 / reach) > _MOST_FOLDED:
        warn(
            f"samples {signal.step:.3g} s apart fold the line's far wings into the spectrum, which "
            f"may be over 5% too high beyond {max(half / 4, 2 * half - reach):.3g} rad/s from "
            f"its middle, and twice too high at its ends; give sample_every="
            f"{0.99 * math.pi / reach:.3g} s or less, or use only the middle"
        )
