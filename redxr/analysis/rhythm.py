"""The carrier frequency and the coherence time of a signal, as a first look at its samples tells.

The analyses of a user's own samples choose their lags by these, and refuse by them. So a part of
the samples is computed at once, even if they are lazy.
"""

import math
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy import fft

from redxr.analysis.additions import analyses_of
from redxr.analysis.quantities import real_quantity
from redxr.core.errors import warn
from redxr.core.progress import computed
from redxr.ensemble.dataset import RunData

_MOST_TIMES = 2**22
_SAMPLES = 2**19  # of several particles together, if their records are short
LONGEST_STEP = 0.35  # coherence times, so that three samples come before g₁ falls to 1/e
# A line stands apart from a frequency that is so many of its half widths away. The same measure
# finds an exponential decay without any oscillation 1.3 away from 0.
_APART = 2.5
_LEAST_NOISE = 0.05  # of the variance; so much white noise shortens the coherence time by as much
_BANDS = 8  # of frequencies, the weakest of which shows that noise
_NARROW = 10  # steps of coherence, from which a line can be told from a floor of white noise
_FEWEST_PER_PERIOD = 8  # samples, which resolve the third harmonic of a motion


class Rhythm(NamedTuple):
    """What the samples tell of a signal, over the dimensions beside particle and time."""

    carrier: xr.Variable  # rad/s; 0 if it does not oscillate
    first_fall: xr.Variable  # s; when |g₁| first falls to 1/e, or infinity
    last_fall: xr.Variable  # s; when it last does so, which is later if several lines beat
    noise: xr.Variable  # the share of the variance that is white noise beneath a line

    def warn_of_noise(self, effect: str) -> None:
        """Warn if white noise holds enough of the variance to have this `effect`."""
        if (share := float(self.noise.max())) > _LEAST_NOISE:
            warn(
                f"about {share:.0%} of the variance is white noise, which {effect}; filter the "
                "samples around the line first, or fit the line in ds.red.spectrum()"
            )


def rhythm_of(data: RunData, var: str, step: float, purpose: str) -> Rhythm:
    """Return the rhythm of `var`, sampled `step` s apart; raise if that is too sparse."""
    values = real_quantity(data, var, purpose).variable
    count = min(values.sizes["time"], _MOST_TIMES)
    first = {"time": slice(count), "particle": slice(max(_SAMPLES // count, 1))}
    has_momentum = var == "x" and "p" in data.ds and data.ds["p"].dims == values.dims
    pilot = xr.Dataset({"x": values} | ({"p": data.ds.variables["p"]} if has_momentum else {}))
    pilot = computed(pilot.isel(first, missing_dims="ignore"))
    pilot = pilot if "particle" in pilot.dims else pilot.expand_dims("particle")
    carrier, first_fall, last_fall, noise = xr.apply_ufunc(
        _rhythm,
        pilot.variables["x"],
        input_core_dims=[["particle", "time"]],
        output_core_dims=[()] * 4,
        vectorize=True,
    )
    if carrier.isnull().all():
        raise ValueError(f"{purpose} needs a signal that varies, and {var!r} is constant or NaN")
    problem = ""
    if (last_fall * LONGEST_STEP < 1).any():
        problem = "it loses its memory within three of them"
    elif ((math.pi - carrier) * last_fall.clip(max=count) < _APART).any():
        problem = "it oscillates about once in two of them"
    elif has_momentum and not data.is_simulated and _turns_backwards(pilot):
        problem = "it moves against its momentum from one to the next"
    if problem:
        raise ValueError(
            f"samples {step:.3g} s apart are too sparse for {purpose} of {var!r}, as {problem}; "
            "sample more often"
            + (
                ""
                if data.is_described
                else ", or give redxr.from_arrays both x and p, and the system"
            )
        )
    return Rhythm(carrier.fillna(0) / step, first_fall * step, last_fall * step, noise)


def _turns_backwards(pilot: xr.Dataset) -> bool:
    """Return True if x changes against p, as it does with one to two samples in a period."""
    x, p = (pilot[name].transpose(..., "time").values.astype(float) for name in "xp")
    change, speed = np.diff(x), p[..., 1:] + p[..., :-1]
    return bool(np.nanmean(change * speed) < -0.5 * np.nanstd(change) * np.nanstd(speed))


def _rhythm(samples: np.ndarray) -> tuple[float, float, float, float]:
    """Return the fields of `Rhythm` in steps, for `samples` over (particle, time)."""
    good = np.isfinite(samples)
    if not good.any() or not np.ptp(samples[good]):
        return math.nan, math.nan, math.nan, 0.0
    particles, count = samples.shape
    centred = np.where(good, samples - samples[good].mean(), 0)
    size = fft.next_fast_len(2 * count, real=True)
    power = (abs(fft.rfft(centred / abs(centred).max(), size)) ** 2).mean(axis=0)
    floor = min(band.mean() for band in np.array_split(power, _BANDS))
    noise = floor / power.mean()
    lags = count // 2 if particles == 1 else count * 3 // 4
    if _LEAST_NOISE < noise < 1 - 20 / math.sqrt(good.sum()):  # or it may all be white
        found = _carrier_and_falls(power - floor, size, count, lags)
        if found[2] > _NARROW:  # and its own wings make a floor of about one over that
            return *found, max(noise - 1 / found[2], 0.0)
    return *_carrier_and_falls(power, size, count, lags), 0.0


def _carrier_and_falls(
    power: np.ndarray, size: int, count: int, lags: int
) -> tuple[float, float, float]:
    """Return the carrier and both falls of |g₁| from the `power` of a record of `count` samples."""
    power = np.concatenate([power[:1] / 2, power[1:]])
    unbiased = count / (count - np.arange(lags + 1))
    g1 = fft.ifft(power, size)[: lags + 1] * unbiased
    first, last = _falls(abs(g1 / g1[0]))
    middle = max(int(min(first, lags / 2) / 2), 1)
    carrier = float(np.unwrap(np.angle(g1[: middle + 1]))[-1]) / middle
    if carrier * min(last, count) < _APART:
        return 0.0, *_falls(g1.real / g1[0].real)
    return carrier, first, last


def _falls(g1: np.ndarray) -> tuple[float, float]:
    """Return the steps at which `g1` first and last falls to 1/e, or infinity if it does not."""
    is_above = g1 > 1 / math.e
    if is_above.all():
        return math.inf, math.inf
    last = g1.size - int(is_above[::-1].argmax())
    return float(is_above.argmin()), math.inf if last == g1.size else float(last)


def warn_of_folding(data: RunData, var: str, step: float, purpose: str) -> None:
    """Warn if a system's samples are too sparse for a quantity that may oscillate with it."""
    if not data.is_described or analyses_of(data).is_conserved(data, var):
        return
    models = data.models
    top = max(
        max((line.frequency for line in m.lines), default=m.system.scales.omega) for m in models
    )
    needed = 2 * math.pi / (top * (_FEWEST_PER_PERIOD if var not in ("x", "p") else 2))
    if step > needed * 1.001:
        warn(
            f"samples {step:.3g} s apart do not resolve the motion and its harmonics, so whatever "
            f"part of {var!r} oscillates with them is folded onto a false frequency in {purpose}; "
            f"unless it is slow, like the energy, give sample_every={needed:.3g} s or less"
        )
