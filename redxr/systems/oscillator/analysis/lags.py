"""The signal whose lagged products give an oscillator's coherence and spectrum.

Samples that are sparser than a period tell the frequency of x only together with p, as x + ip/mω
turns as exp(−iωt). After an edit such as x → −x or x → 2x, that pair would turn backwards or on an
ellipse, which moves or doubles the line. The products of neighbouring samples show such a factor,
so that it can be undone.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from redxr.analysis.additions import Signal
from redxr.analysis.lags import LaggedMeans
from redxr.analysis.quantities import as_float64
from redxr.core.cluster import warn_from_task
from redxr.ensemble.dataset import RunData
from redxr.ensemble.si import is_original
from redxr.fields.mirrors import mirrors_of
from redxr.forces import Drive, Force
from redxr.systems.oscillator.analysis.envelope import (
    WEAKLY_ANHARMONIC,
    complex_position,
    springs_of,
)
from redxr.systems.oscillator.system import OscillatorModel
from redxr.systems.oscillator.time_scales import NoSpringError, anharmonicity, is_unmeasured

# Whether x and p still describe one motion.
_MOST_UNEQUAL = 1.2  # the variances' ratio; up to here a second line has under 0.3% of the power
_G1_TOLERANCE = 0.05  # in the modulus of g₁ after one step, for the jitter in p

# Which frequencies the samples must resolve.
_MARGIN = 0.02  # of the Nyquist frequency; any closer, and a line's tail folds back onto it
_MIRROR_SHIFT = 0.5  # of it, by which mirrors may move each axis's line from the middle of them all
_OVERSAMPLING = 1.2  # the Nyquist frequency of the advised samples, over the highest frequency
_WING = 1.5  # times the motion's highest frequency; the field beyond hardly moves the particle
_NEGLIGIBLE_JITTER = 0.003  # of the energy; so little jitter may be folded
_TAIL_ENERGIES = 8  # mean energies, up to which a line that moves with the energy must not fold
_USUAL_ENERGIES = 3  # mean energies, within whose shift the middle of such a line lies

_OFFSET_THRESHOLD = 60  # times its variance; the square of a mean that is larger is an offset


class PhaseStep(NamedTuple):
    """How the envelope should change from one sample to the next, beside turning at its ω."""

    least: float  # further angle in rad, by a force or the well's anharmonicity
    most: float
    decay: float  # the step over the shortest expected coherence time
    is_edited: bool  # whether only one of x and p is known to have been replaced


def corrected_products(
    phase_step: PhaseStep,
    samples: float,
    products: np.ndarray,
    squares: np.ndarray,
    angle: np.ndarray,
) -> np.ndarray:
    """Return the lagged `products` with a factor between x and p undone, or warn if none fits.

    `squares` are as in `LaggedMeans`, and `angle` is ω times the step. A factor between x and p
    scales only the imaginary part of the products.
    """
    x_square, x_next = np.moveaxis((products[..., :2] + squares).real / 2, -1, 0)
    p_square, p_next = np.moveaxis((products[..., :2] - squares).real / 2, -1, 0)
    with np.errstate(all="ignore"):
        cross = np.sqrt(x_square * p_square)
        is_unequal = abs(np.log(x_square / p_square)) > math.log(_MOST_UNEQUAL)
        is_unequal = is_unequal[..., :1]  # the replicates are all treated like the whole
        factor = np.where(is_unequal & (cross > 0), (x_square + p_square) / (2 * cross), 1.0)
        x_correlation, p_correlation = x_next / x_square, p_next / p_square
        g1 = (x_correlation + p_correlation) / 2 + 0.5j * products[..., 1].imag / cross
    noise = 5 * math.sqrt(-math.expm1(-2 * phase_step.decay) / samples)
    middle, half = (
        (phase_step.most + phase_step.least) / 2,
        (phase_step.most - phase_step.least) / 2,
    )
    forward, backward = (abs(np.angle(g * np.exp(1j * (angle + middle)))) for g in (g1, g1.conj()))
    tolerance = half + noise + phase_step.decay / 2
    is_reversed = ((forward > tolerance) & (backward <= tolerance))[..., :1]
    least = (
        math.exp(-1.5 * phase_step.decay) * math.cos(min(half, math.pi / 2)) - noise - _G1_TOLERANCE
    )
    is_inconsistent = (np.minimum(forward, backward) > tolerance) | (abs(g1) < least)
    is_inconsistent |= abs(x_correlation - p_correlation) > 2 * noise + 2 * _G1_TOLERANCE
    # Nearly in step with a line that is not at ω, either sense of turning is possible.
    is_inconsistent |= (
        phase_step.is_edited & (np.maximum(forward, backward) <= tolerance) & (abs(g1.imag) > noise)
    )
    if is_inconsistent[..., 0].any():  # of all samples
        warn_from_task(
            "x and p no longer describe one motion, and samples this sparse need both to tell a "
            "frequency, so the result may be wrong; sample more often than twice a period, or "
            "edit both alike"
        )
    return products.real + 1j * products.imag * np.where(is_reversed, -factor, factor)[..., None]


# The choice of a signal whose frequencies the samples resolve.


def _frequency_range(model: OscillatorModel, var: str) -> tuple[float, float]:
    """Return the least and the greatest frequency that `var` holds, in rad/s."""
    edges = [edge for interval in model.field.intervals for edge in interval] if model.field else []
    if var == "field":
        return min(edges), max(edges)
    found = [line.frequency for line in model.lines] + _forced_frequencies(model)
    if anharmonicity(model) > WEAKLY_ANHARMONIC:
        found.append(0.0)  # the mean position may follow the energy
    if well := model.profile.measured:
        top = well.top_frequencies[1 if var == "p" else 0] * model.system.scales.omega
        found.append(top)
        if well.is_driven and not well.is_shaken:
            found.append(0.0)
        if var == "x" or well.jitter < _NEGLIGIBLE_JITTER * well.mean_energy:
            edges = [min(edge, _WING * top) for edge in edges]
    return min(found + edges), max(found + edges)


def _forced_frequencies(model: OscillatorModel) -> list[float]:
    """Return the frequencies at which forces keep the particle moving, in rad/s."""
    forces = model.system.forces
    return [f.top_frequency for f in forces if f.top_frequency and isinstance(f, Drive | Force)]


def _beside_mirrors(data: RunData) -> bool:
    """Return True if any run has mirrors."""
    return any(mirrors_of(model.field) for model in data.models)


def _centre_frequency(data: RunData) -> float:
    """Return the frequency around which an envelope's spectrum is unfolded, in rad/s."""
    if not _beside_mirrors(data):
        return data.models[0].lines[0].frequency
    omega = springs_of(data, "the envelope").omega
    return float(omega.min() + omega.max()) / 2


def _has_envelope(data: RunData, nyquist: float) -> bool:
    """Return True if each axis moves within ±`nyquist` of one frequency, as an envelope needs."""
    models = data.models
    line = _centre_frequency(data)
    try:
        omega = springs_of(data, "").omega
    except NoSpringError:
        return False
    spread = _MIRROR_SHIFT if _beside_mirrors(data) else _MARGIN
    return bool(abs(omega - line).max() < spread * nyquist) and all(
        anharmonicity(model) <= WEAKLY_ANHARMONIC
        and not is_unmeasured(model)
        and not (model.profile.measured and model.profile.measured.is_driven)
        and _TAIL_ENERGIES * model.profile.smear < nyquist
        and all(abs(forced - line) < nyquist / 2 for forced in _forced_frequencies(model))
        for model in models
    )


def _expected_phase_step(data: RunData, step: float, coherence_time: float) -> PhaseStep:
    """Return how far the envelope may turn and decay between samples that are `step` s apart."""
    line = _centre_frequency(data)
    shifts = [0.0]
    for model in data.models:
        shifts += [sign * _USUAL_ENERGIES * model.profile.smear for sign in (-1, 1)]
        if not model.mode_energy.is_flat_across(model.lines[0]):  # it may pull the motion aside
            shifts += [edge - line for edge in _frequency_range(model, "field")]
        shifts += [forced - line for forced in _forced_frequencies(model)]
    omega = springs_of(data, "the envelope").omega
    apart = float(omega.max() - omega.min()) / 2 if len(shifts) > 1 + 2 * len(data.models) else 0.0
    is_edited = is_original(data.ds, "x") != is_original(data.ds, "p")
    least, most = (min(shifts) - apart) * step, (max(shifts) + apart) * step
    return PhaseStep(least, most, step / coherence_time, is_edited)


def signal_of(
    data: RunData, var: str, step: float, coherence_time: float, *, is_spectrum: bool
) -> Signal:
    """Return `var` itself if the samples resolve it, and else its envelope, made of x and p."""
    lows, highs = zip(*(_frequency_range(model, var) for model in data.models), strict=True)
    low = min(lows)
    high = max(highs)
    nyquist = math.pi / step
    products = partial(
        _products, not data.is_simulated or any(model.system.forces for model in data.models)
    )
    has_envelope = high >= nyquist and var != "field" and _has_envelope(data, nyquist)
    if has_envelope and "x" in data.ds and "p" in data.ds:
        values, springs = complex_position(data, "the envelope")
        if var == "p":
            values = values * (data.unit("mass") * springs.omega)
        line = _centre_frequency(data) + data.models[0].profile.smear
        phase_step = _expected_phase_step(data, step, coherence_time)
        products = partial(products, phase_step=phase_step, variance_of=var if is_spectrum else "")
        return Signal(
            data,
            values,
            step,
            coherence_time,
            line - nyquist,
            nyquist,
            products,
            springs.omega * step,
        )
    floor = math.floor(low / nyquist) * nyquist
    margin = min(low - floor if low else nyquist, floor + nyquist - high)
    if margin < _MARGIN * nyquist and (floor or high >= nyquist):
        alternative = ", or keep both x and p" if has_envelope else ""
        raise ValueError(
            f"samples {step:.3g} s apart are too coarse for {var!r}, whose frequencies they fold; "
            f"give sample_every={math.pi / (_OVERSAMPLING * high):.3g} s or less{alternative}"
        )
    return Signal(data, as_float64(data.ds, var), step, coherence_time, floor, margin, products)


def _products(
    has_offset: bool,
    means: LaggedMeans,
    angle: np.ndarray,
    phase_step: PhaseStep | None = None,
    variance_of: str = "",
) -> np.ndarray:
    """Return the mean lagged products, less any offset. `angle` is ω times the step.

    An envelope has a `phase_step`. It has the mean of x's and p's variances, which a harmonic or a
    wide band parts, so its spectrum is scaled to the `variance_of` one of them.
    """
    products, mean = means.product, means.first
    samples = means.pairs[..., :1]
    # A force may move the equilibrium, and an edit the samples. A mean that chance explains
    # stays, as it may be an alias of the motion.
    chance = (products[..., :1].real - abs(mean) ** 2) ** 2 / samples
    is_offset = (
        abs(mean) ** 2 * abs(products[..., :1] - products[..., 1:2]) > _OFFSET_THRESHOLD * chance
    )
    offset = np.where(has_offset | is_offset[..., :1, :], mean, 0)
    products = products - abs(offset) ** 2
    if phase_step is None:
        return products
    squares = means.squares - offset**2
    products = corrected_products(
        phase_step, np.nan_to_num(samples, nan=1).max(), products, squares, angle
    )
    if not variance_of:
        return products
    sign = 1 if variance_of == "x" else -1
    twice = means.product[..., :1] - abs(mean) ** 2 + sign * (means.squares[..., :1] - mean**2)
    power = products[..., :1].real
    return products * twice.real / np.where(power, power, 1.0)
