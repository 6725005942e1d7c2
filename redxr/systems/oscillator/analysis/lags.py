"""Mean products of a signal with itself at later times."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy import fft

from redxr.analysis.quantities import doubles
from redxr.analysis.reduction import finished, summed
from redxr.analysis.sampling import pooling_of
from redxr.core.cluster import warn_from_task
from redxr.ensemble.dataset import RunData
from redxr.ensemble.si import is_marked
from redxr.fields.mirrors import mirrors_of
from redxr.forces import Drive, Force
from redxr.systems.oscillator.analysis.envelope import (
    WEAKLY_ANHARMONIC,
    complex_position,
    springs_of,
)
from redxr.systems.oscillator.system import OscillatorModel
from redxr.systems.oscillator.time_scales import NoSpringError, anharmonicity, is_unmeasured

# Whether x and p still describe one motion, so that x + ip/mω turns as exp(−iωt).
#
# Samples that are sparser than a period tell the frequency of x only together with p. After an edit
# such as x → −x or x → 2x, that pair would turn backwards or on an ellipse, which moves or doubles
# the line. The products of neighbouring samples show such a factor, so that it can be undone.

SUMS = 4  # of x², p², and the products of each with its next sample
_UNEQUAL = 1.2  # between the variances; up to here a second line has under 0.3% of the power
_SLACK = 0.05  # in the modulus of g₁ after one step, for the jitter in p


class Turn(NamedTuple):
    """What the envelope should do from one sample to the next, beside turning at its own ω."""

    least: float  # further angle in rad, by a force or the well's anharmonicity
    most: float
    decay: float  # the step over the shortest expected coherence time
    is_edited: bool  # whether only one of x and p is known to have been replaced


def partner_sums(values: np.ndarray, after: np.ndarray | None) -> list[np.ndarray]:
    """Return the `SUMS` of complex samples over (kept, particle, time), which `after` follows."""
    squares, products = [], []
    for part in (np.real, np.imag):
        own = part(values)
        squares.append(np.einsum("kpt,kpt->k", own, own))
        seam = 0.0 if after is None else (own[..., -1] * part(after[..., 0])).sum(axis=1)
        products.append(np.einsum("kpt,kpt->k", own[..., 1:], own[..., :-1]) + seam)
    return squares + products


def paired(
    turn: Turn, samples: int, products: np.ndarray, means: np.ndarray, angle: np.ndarray
) -> np.ndarray:
    """Return the lagged `products` as they are for a true pair, or warn that there is none.

    `means` are those of the `SUMS`, and `angle` is ω times the step. A factor between x and p
    scales only the imaginary part of the products.
    """
    x_square, p_square, x_next, p_next = np.moveaxis(means, -1, 0)
    with np.errstate(all="ignore"):
        cross = np.sqrt(x_square * p_square)
        is_unequal = abs(np.log(x_square / p_square)) > math.log(_UNEQUAL)
        factor = np.where(is_unequal & (cross > 0), (x_square + p_square) / (2 * cross), 1.0)
        of_x, of_p = x_next / x_square, p_next / p_square
        g1 = (of_x + of_p) / 2 + 0.5j * products[..., 1].imag / cross
    noise = 5 * math.sqrt(-math.expm1(-2 * turn.decay) / samples)
    middle, half = (turn.most + turn.least) / 2, (turn.most - turn.least) / 2
    forward, backward = (abs(np.angle(g * np.exp(1j * (angle + middle)))) for g in (g1, g1.conj()))
    reach = half + noise + turn.decay / 2
    is_reversed = (forward > reach) & (backward <= reach)
    least = math.exp(-1.5 * turn.decay) * math.cos(min(half, math.pi / 2)) - noise - _SLACK
    is_broken = (np.minimum(forward, backward) > reach) | (abs(g1) < least)
    is_broken |= abs(of_x - of_p) > 2 * noise + 2 * _SLACK
    # Nearly in step with a line that is not at ω, either sense of turning is possible.
    is_broken |= turn.is_edited & (np.maximum(forward, backward) <= reach) & (abs(g1.imag) > noise)
    if is_broken.any():
        warn_from_task(
            "x and p no longer describe one motion, and samples this sparse need both to tell a "
            "frequency, so the result may be wrong; sample more often than twice a period, or "
            "edit both alike"
        )
    return products.real + 1j * products.imag * np.where(is_reversed, -factor, factor)[..., None]


# Mean products of a signal with itself at later times, summed over explicit segments.

_SEGMENT = 2**17  # samples, at least; their transform stays in cache
_CHUNK = 2**21  # samples in a task
_MARGIN = 0.02  # of the folding frequency; any closer, and a line's tail folds back onto it
_SHIFTS = 0.5  # of it, by which mirrors may move each axis's line from the middle of them all
_SPARE = 1.2  # times the highest frequency, at which the advised samples fold
_WING = 1.5  # times the motion's highest frequency; the field beyond hardly moves the particle
_FAINT = 0.003  # of the energy; so little jitter may be folded
_TAIL_ENERGIES = 8  # mean energies, up to which a moving line must not fold
_USUAL_ENERGIES = 3  # mean energies, within whose shift the middle of such a line lies
_BY_CHANCE = 60  # times its variance; the square of a mean that is larger is an offset


class Signal(NamedTuple):
    """Evenly spaced samples whose true frequencies are known to lie from `floor` up."""

    values: xr.Variable  # real, or complex and turning as exp(−iωt)
    step: float  # s
    floor: float  # rad/s; real samples reach π/step above it, complex ones twice that
    margin: float  # rad/s from the band to the nearest frequency that folds
    turn: Turn | None = None  # of complex samples, from one to the next
    angle: xr.Variable | None = None  # their own ω times the step, for each axis and run


def _frequencies(model: OscillatorModel, var: str) -> tuple[float, float]:
    """The least and the greatest in `var`, in rad/s."""
    edges = [edge for interval in model.field.intervals for edge in interval] if model.field else []
    if var == "field":
        return min(edges), max(edges)
    found = [line.frequency for line in model.lines] + _forced_frequencies(model)
    if anharmonicity(model) > WEAKLY_ANHARMONIC:
        found.append(0.0)  # the mean position may follow the energy
    if well := model.profile.measured:
        top = well.top_frequencies[var == "p"] * model.system.scales.omega
        found += [top, *([0.0] if well.is_driven and not well.is_shaken else [])]
        if var == "x" or well.jitter < _FAINT * well.mean_energy:
            edges = [min(edge, _WING * top) for edge in edges]
    return min(found + edges), max(found + edges)


def _forced_frequencies(model: OscillatorModel) -> list[float]:
    """Those at which a force keeps the particle moving."""
    forces = model.system.forces
    return [f.top_frequency for f in forces if f.top_frequency and isinstance(f, Drive | Force)]


def _beside_mirrors(data: RunData) -> bool:
    return any(mirrors_of(model.field) for model in data.models)


def _centre(data: RunData) -> float:
    """The frequency in rad/s around which an envelope's spectrum is unfolded."""
    if not _beside_mirrors(data):
        return data.models[0].lines[0].frequency
    omega = springs_of(data, "the envelope").omega
    return float(omega.min() + omega.max()) / 2


def _has_envelope(data: RunData, fold: float) -> bool:
    """Whether each axis moves within ±`fold` of one frequency, so that x and p give it whole."""
    models, line = data.models, _centre(data)
    try:
        omega = springs_of(data, "").omega
    except NoSpringError:
        return False
    spread = _SHIFTS if _beside_mirrors(data) else _MARGIN
    return bool(abs(omega - line).max() < spread * fold) and all(
        anharmonicity(model) <= WEAKLY_ANHARMONIC
        and not is_unmeasured(model)
        and not ((well := model.profile.measured) and well.is_driven)
        and _TAIL_ENERGIES * model.profile.smear < fold
        and all(abs(forced - line) < fold / 2 for forced in _forced_frequencies(model))
        for model in models
    )


def _turn(data: RunData, step: float, coherence_time: float) -> Turn:
    line, shifts = _centre(data), [0.0]
    for model in data.models:
        shifts += [sign * _USUAL_ENERGIES * model.profile.smear for sign in (-1, 1)]
        shifts += [forced - line for forced in _forced_frequencies(model)]
    omega = springs_of(data, "the envelope").omega
    apart = float(omega.max() - omega.min()) / 2 if len(shifts) > 1 + 2 * len(data.models) else 0.0
    is_edited = is_marked(data.ds, "x") != is_marked(data.ds, "p")
    least, most = (min(shifts) - apart) * step, (max(shifts) + apart) * step
    return Turn(least, most, step / coherence_time, is_edited)


def signal_of(data: RunData, var: str, step: float, coherence_time: float) -> Signal:
    """`var` itself if the samples resolve it, and else its envelope, made with its partner."""
    lows, highs = zip(*(_frequencies(model, var) for model in data.models), strict=True)
    low, high, fold = min(lows), max(highs), math.pi / step
    has_envelope = high >= fold and var != "field" and _has_envelope(data, fold)
    if has_envelope and "x" in data.ds and "p" in data.ds:
        values, springs = complex_position(data, "the envelope")
        if var == "p":
            values = values * (data.unit("mass") * springs.omega)
        line = _centre(data) + data.models[0].profile.smear
        turn = _turn(data, step, coherence_time)
        return Signal(values, step, line - fold, fold, turn, springs.omega * step)
    floor = math.floor(low / fold) * fold
    margin = min(low - floor if low else fold, floor + fold - high)
    if margin < _MARGIN * fold and (floor or high >= fold):
        partner = ", or keep both x and p" * has_envelope
        raise ValueError(
            f"samples {step:.3g} s apart are too coarse for {var!r}, whose frequencies they fold; "
            f"give sample_every={math.pi / (_SPARE * high):.3g} s or less{partner}"
        )
    return Signal(doubles(data.ds, var), step, floor, margin)


def _products(lags: int, values: np.ndarray, after: np.ndarray | None = None) -> np.ndarray:
    """Σ z(t + lag) z*(t), Σ z, and for complex z its `partner_sums`.

    The samples are over (kept, particle, time), and `after` is the segment that follows.
    """
    real = values.dtype.kind != "c"
    forward, backward = (fft.rfft, fft.irfft) if real else (fft.fft, fft.ifft)
    size = fft.next_fast_len(values.shape[2] + lags, real=True)
    power = 0.0
    for row in range(0, values.shape[1], rows := max(_SEGMENT // size, 1)):
        own = values[:, row : row + rows]
        later = spectrum = forward(own, size)
        if after is not None:
            later = forward(np.concatenate([own, after[:, row : row + rows, :lags]], axis=2), size)
        power = power + np.einsum("kpf,kpf->kf", later, spectrum.conj())
    sums = [backward(power, size)[:, : lags + 1], values.sum(axis=(1, 2))]
    return np.column_stack(sums if real else sums + partner_sums(values, after))


def _mean(
    shape: tuple[int, int],
    has_forces: bool,
    turn: Turn | None,
    sums: np.ndarray,
    angle: np.ndarray,
) -> np.ndarray:
    if not np.isfinite(sums).all():
        warn_from_task(
            "the record holds NaN (masked, escaped, diverged or never written), and so does the "
            "result; select whole particles without any"
        )
    (particles, samples), lags = shape, sums.shape[-1] - 1 - (SUMS if turn else 0)
    counts = particles * (samples - np.arange(lags))
    products, mean = sums[..., :lags] / counts, sums[..., lags : lags + 1] / counts[0]
    # A force may move the equilibrium, and an edit the samples. A mean that chance explains
    # stays, as it may be an alias of the motion.
    chance = (products[..., :1].real - abs(mean) ** 2) ** 2 / counts[0]
    is_offset = abs(mean) ** 2 * abs(products[..., :1] - products[..., 1:2]) > _BY_CHANCE * chance
    mean = np.where(has_forces | is_offset, mean, 0)
    products = products - abs(mean) ** 2
    if turn is None:
        return products
    offsets = np.concatenate([mean.real**2, mean.imag**2] * 2, axis=-1)
    means = sums[..., lags + 1 :].real / counts[[0, 0, 1, 1]] - offsets
    return paired(turn, int(counts[0]), products, means, angle)


def lagged_products(data: RunData, signal: Signal, lags: int) -> xr.Variable:
    """⟨z(t + lag) z*(t)⟩ over all particles and pairs of times, for 0 to `lags` steps."""
    values, count = signal.values, signal.values.sizes["time"]
    segment = max(_SEGMENT, 3 * lags)
    segment = count if count < 2 * segment else segment
    pooling = pooling_of(data, values, None, order=0)
    across = pooling.across
    lazy = values.chunks is not None
    height = min(max(_CHUNK // segment, 1), max(values.chunksizes.get("particle", [_CHUNK])))
    chunks = {"time": segment} | dict.fromkeys(across, height)
    inputs = [values.chunk(chunks)]
    if segment < count:
        inputs.append(inputs[0].shift(time=-segment, fill_value=0).chunk(chunks))
    groups = pooling.kept([values]), across, pooling.within
    kind = complex if values.dtype.kind == "c" else float
    size = lags + 2 + (SUMS if signal.turn else 0)
    sums = summed(partial(_products, lags), inputs, groups, {"sums": size}, dtype=kind)
    has_forces = any(model.system.forces for model in data.models)
    mean = partial(_mean, (pooling.particles, count), has_forces, signal.turn)
    angle = xr.Variable((), 0.0) if signal.angle is None else signal.angle
    angle = angle.isel(particle=0, time=0, missing_dims="ignore")  # of a mixture
    products = finished(mean, pooling.checked(sums), {"lag": lags + 1}, kind, [angle])
    return products if lazy else products.compute(scheduler="synchronous")
