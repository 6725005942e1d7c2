"""Each sample's angular momentum along z, and the kick that it takes from a magnet."""

import math

import numpy as np
import xarray as xr

from redxr.analysis.angular_momentum import components_of
from redxr.analysis.checks import check_dataset
from redxr.analysis.reduction import chunked_like, labelled
from redxr.analysis.sampling import pooling_of
from redxr.core.arguments import finite
from redxr.core.errors import warn
from redxr.core.units import HBAR
from redxr.ensemble.dataset import RunData, Source, swept_dimensions
from redxr.fields.mirrors import mirrors_of
from redxr.forces import MagneticField, Modulation, Quartic
from redxr.systems.oscillator.analysis.references import linear_modes
from redxr.systems.oscillator.system import Oscillator, OscillatorModel
from redxr.systems.oscillator.theory.angular_momentum import averaged_variance

# The shares of the kicks' variance beyond which a warning is given.
_MOST_ERROR = 0.02  # from the trapezoid rule
_MOST_BIAS = 0.02  # from the finite set of modes

_SAMPLES_PER_PERIOD = 6  # that are asked for where L_z oscillates
# Under this ω_L/ω₀ a magnetic field is ignored. Its square is the share of L_z's variance that
# oscillates.
_WEAK_LARMOR = 0.07


def mechanical(data: RunData) -> xr.DataArray:
    """Return each sample's L_z = x p_y − y pₓ in J s, with p = mass × velocity."""
    (x, y, *_), (px, py, *_) = components_of(data)
    return labelled(data.ds, (x * py - y * px) * HBAR, "angular_momentum", "L_z", "J s")


def canonical(data: RunData) -> xr.DataArray:
    """Return each sample's canonical L_z in J s, which is the mechanical one plus qB(x² + y²)/2."""
    larmor = data.parameter(lambda model: model.system.larmor())
    if larmor.isnull().any():
        raise ValueError(
            "var='canonical_angular_momentum' is unknown under a Force that reads the velocity, "
            "which may be magnetic; give that part as a MagneticField, or take 'angular_momentum'"
        )
    (x, y, *_), (px, py, *_) = components_of(data)
    total = (x * py - y * px + larmor * (x * x + y * y)) * HBAR
    return labelled(data.ds, total, "canonical_angular_momentum", "canonical L_z", "J s")


def deflection(ds: Source, gradient: float) -> xr.DataArray:
    """Each particle's Stern–Gerlach kick, (q/2m) · gradient · ∫L_z dt over the Dataset's times.

    A heavy neutral carrier takes the bound charge through a weak gradient, which does not act back
    on the charge's motion. L_z is the mechanical one, and the integral is the trapezoid sum.

    Parameters
    ----------
    gradient : float
        ∂B_z/∂z in T/m.

    Returns
    -------
    xarray.DataArray
        ``deflection`` over ``particle`` and any swept dimension, in kg m/s. NaN where a sample is
        missing.

    Warns
    -----
    ValidityWarning
        If the samples do not resolve L_z, or if the modes are too few for so long a flight: if
        either may change the kicks' variance by over 2%.

    Examples
    --------
    >>> import redxr
    >>> system = redxr.Oscillator(dimensions=2)
    >>> times = [n * 1e-14 for n in range(11)]
    >>> ds = redxr.simulate(system, redxr.VacuumField(), particles=5, times=times, initial="steady")
    >>> ds.red.deflection("10 T/cm").dims
    ('particle',)
    """
    data = check_dataset(ds, Oscillator, "deflection")
    gradient = finite("gradient", gradient, "T/m")
    l_z = mechanical(data).variable
    times = data.times.variable.to_base_variable()
    count = times.sizes.get("time", 1)
    if count < 2:
        raise ValueError(
            f"deflection integrates over the flight, and this Dataset has {count} time; give "
            "simulate times= from the magnet's entrance to its exit, and keep them"
        )
    times = times.transpose(..., "time")
    steps = np.diff(times.values)
    if not (steps > 0).all():
        raise ValueError("deflection needs rising times; sort them with ds.sortby('time')")
    _warn_of_samples(data)
    zero = np.zeros_like(steps[..., :1])
    weights = times.copy(data=(np.append(steps, zero, -1) + np.append(zero, steps, -1)) / 2)
    integral = (l_z * chunked_like(weights, l_z)).sum("time", skipna=False)
    integral = pooling_of(data, l_z, "time", order=0).checked(integral)
    ratio = data.parameter(lambda model: model.system.charge / (2 * model.system.mass))
    kick = integral * ratio * gradient
    return labelled(data.ds, kick, "deflection", "Stern–Gerlach kick", "kg m/s")


def _warn_of_samples(data: RunData) -> None:
    """Warn if the samples are too sparse, or the modes too few, to give the kicks' variance."""
    swept = swept_dimensions(data.ds)
    warnings: dict[str, str] = {}
    for place in np.ndindex(*(data.ds.sizes[dim] for dim in swept)):
        run = data.select(**dict(zip(swept, place, strict=True)))
        step = float(run.times.diff("time").max())
        span = float(np.ptp(run.times.values))
        for model in run.models:
            longest = _longest_step(model, span, float(run.times.max()))
            if step > longest:
                warnings["samples"] = (
                    f"samples up to {step:.3g} s apart do not resolve L_z, so the kicks may be "
                    f"wrong; give simulate sample_every={0.9 * longest:.2g} or less"
                )
            bias = _bias_of_modes(model, span)
            if abs(bias) > _MOST_BIAS:
                warnings["modes"] = (
                    f"over a flight of {span:.3g} s, so few modes change the kicks' variance by "
                    f"about {max(bias, -1):+.0%}; raise n_modes, or stay well within τ_int and "
                    "give amplitudes='gaussian' (best with directions='averaged')"
                )
    for message in warnings.values():
        warn(message)


def _longest_step(model: OscillatorModel, span: float, end: float) -> float:
    """Return the longest spacing that resolves L_z in a flight of `span` until `end`, all in s."""
    system = model.system
    width = max(line.width for line in model.lines)
    # The trapezoid rule's error for a correlation of exp(−γt), in a long flight and in a short one.
    longest = math.sqrt(_MOST_ERROR / (width**2 / 12 + width / (6 * span)))
    if not system.damping:
        longest = math.inf
    if model.field and model.start != "steady":
        # L_z first spreads as a random walk, of which n steps miss up to 1/(2n²).
        longest = min(longest, math.sqrt(_MOST_ERROR * 2.1 * span * end))
    is_central = all(isinstance(force, Quartic | Modulation) for force in system.forces)
    is_magnetic = all(isinstance(force, Quartic | MagneticField) for force in system.forces)
    is_weak = (
        is_magnetic
        and model.field
        and model.start != "given"
        and abs(system.larmor()) < _WEAK_LARMOR
    )
    if is_central or is_weak:  # it exerts no torque, but mirrors may set the axes' lines apart
        mirrors = mirrors_of(model.field)
        beat = (
            np.ptp([line.frequency for line in model.lines]) if mirrors and mirrors.axis < 2 else 0
        )
        return min(longest, 2 * math.pi / (_SAMPLES_PER_PERIOD * beat)) if beat else longest
    motion_frequency = max(line.frequency for line in model.lines) * (
        1 + model.profile.smear / system.scales.omega
    )
    fastest = motion_frequency + max(
        motion_frequency, *(force.top_frequency for force in system.forces)
    )
    return min(longest, 2 * math.pi / (_SAMPLES_PER_PERIOD * fastest))


def _bias_of_modes(model: OscillatorModel, span: float) -> float:
    """Return roughly the share of the kicks' variance that is due to the finite set of modes."""
    if not (model.field and model.settles):
        return 0.0
    excess = model.field.power_scatter - 1
    if modes := linear_modes(model):
        x, p = (modes.responses[name] for name in "xp")
        form = x[:, 0, :, None].conj() * p[:, 1, None] - x[:, 1, :, None].conj() * p[:, 0, None]
        form = form + form.conj().swapaxes(1, 2)
        excess = modes.power_variance(form)[0].sum() / (abs(form) ** 2).sum() - 1
    width = min(line.width for line in model.lines)
    flight = width * span
    revival = width * model.integration_time
    # Each mode's power never changes; and near τ_int, the flight's end recalls its beginning.
    recalled = math.exp(min(flight - revival, 0)) / max(flight, 1) ** 2
    return 2 * (excess / revival + recalled) / averaged_variance(flight)
