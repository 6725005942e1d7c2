"""The balance of absorbed and radiated power."""

from functools import partial

import dask.array as da
import numpy as np
import xarray as xr
from scipy.ndimage import correlate1d

from redxr.analysis.checks import check_dataset
from redxr.analysis.estimation import Statistic, estimate
from redxr.analysis.predictions import Prediction, SamplingPlan, quadratic, squares
from redxr.analysis.quantities import along_axes, natural_state
from redxr.analysis.sampling import Dim, pooling_of
from redxr.analysis.standard_errors import Behaviour
from redxr.analysis.steady_state import regular_spacing
from redxr.core.errors import warn
from redxr.ensemble.dataset import RunData, Source, require
from redxr.forces import Modulation
from redxr.systems.oscillator.analysis.envelope import axis_indices, per_axis
from redxr.systems.oscillator.checks import radiated_power_warning
from redxr.systems.oscillator.mirrors import frequency_ratio, purcell_factor
from redxr.systems.oscillator.system import Oscillator, OscillatorModel

_DERIVATIVE = np.array([-1, 9, -45, 0, 45, -9, 1]) / 60  # the central difference of sixth order
_SAMPLES_PER_PERIOD = 10  # the stencil then misses 0.08% of the power
# A frequency that holds little of the power may have half as many samples; 4% of that is missed.
_WEAK_LINE_FACTOR = 2
_USUAL_ENERGIES = 4  # mean energies, below which the particle is all but 2% of the time
_SQUARED_SKEWNESS = 8.0  # of a Gaussian's square


def _mirror_factor(signal: str, model: OscillatorModel, axis: int) -> float:
    """Return the factor that mirrors put on the square of `signal` in Larmor's formula."""
    system = model.system
    field = model.field
    stiffness = frequency_ratio(system, field, axis) ** 2 if signal == "x" else 1.0
    return purcell_factor(system, field, axis) * stiffness**2


def _acceleration_signal(data: RunData) -> str:
    """Return the name of the signal that gives the acceleration, which on a bare spring is x."""
    return "acceleration" if any(model.system.forces for model in data.models) else "x"


def _predict_power(data: RunData, gain: int, loss: int, plan: SamplingPlan) -> Prediction:
    """Predict the mean and scatter of `gain` × the absorbed plus `loss` × the radiated power."""
    reaction = plan.model.system.scales.reaction
    signal = _acceleration_signal(data)
    form = []
    for axis in plan.axes:
        form += squares(signal, axis, factor=loss * _mirror_factor(signal, plan.model, axis))
    form += [(gain / reaction, ("field", a), ("p", a)) for a in plan.axes]
    return quadratic(form, plan)


def _power_features(absorbed: np.ndarray, radiated: np.ndarray) -> dict[str, np.ndarray]:
    """Return the two powers under the names that the statistics read."""
    return {"absorbed": absorbed, "radiated": radiated}


def power_balance(ds: Source, dim: Dim = None) -> xr.Dataset:
    """The power absorbed from the vacuum, q E·v, and radiated by Larmor's formula, mΓa².

    Here Γ = q²/(6πε₀mc³), and the run needs ``variables=("x", "p", "field")``. The spring gives the
    acceleration. With other forces it is the derivative of p, which needs ten evenly spaced samples
    in the shortest period of the motion and of the forces. Mirrors multiply the radiated power
    along each axis by Purcell's factor at its line, and a `Drive` that meets another factor is
    warned of.

    Parameters
    ----------
    dim : str or sequence of str, optional
        The dimensions to pool; particle and time by default. ``"particle"`` gives a result at each
        time.

    Returns
    -------
    xarray.Dataset
        ``absorbed``, ``radiated`` and their difference ``net``, in W, each with its ``_error``.
        With damping off, ``radiated`` is the power that the particle does not lose. There are also
        the counts ``samples``, ``excluded`` and ``independent``, as in `moments`.

    References
    ----------
    T. H. Boyer, "Random electrodynamics: The theory of classical electrodynamics with classical
    electromagnetic zero-point radiation", Phys. Rev. D 11, 790 (1975).

    Examples
    --------
    >>> import redxr
    >>> system = redxr.Oscillator()
    >>> ds = redxr.simulate(
    ...     system, redxr.VacuumField(), particles=100, seed=1, initial="steady",
    ...     sample_every=system.transient_time / 5, variables=("x", "p", "field"),
    ... ).compute()
    >>> redxr.table(ds.red.power_balance(), units="uW", quantities=["absorbed", "radiated"])
    quantity          value  unit
    absorbed   3.70 ± 0.28   uW
    radiated  3.213 ± 0.049  uW
    """
    data = check_dataset(ds, Oscillator, "the balance of power")
    require(data.ds, "the balance of power", "x", "p", "field")
    acceleration, velocity = natural_state(data, "the balance of power")
    if any(model.system.forces for model in data.models):
        acceleration = _derivative(data, velocity)
        data = data.select(time=slice(3, -3))
        velocity = velocity.isel(time=slice(3, -3))
    if 0 in axis_indices(data):  # a Drive acts along x
        for message in set(map(radiated_power_warning, data.models)) - {""}:
            warn(message)
    reaction = data.unit("reaction")
    force = data.ds.variables["field"] * (1 / data.unit("field"))
    if any(model.profile.measured for model in data.models):
        # The equation has no reaction to the field's own push, which a wide band makes large.
        acceleration = acceleration - force
    mirror_factor = per_axis(data, partial(_mirror_factor, _acceleration_signal(data)))
    inputs = [along_axes(force * velocity) / reaction, along_axes(acceleration**2 * mirror_factor)]
    watt = reaction * data.unit("energy") * data.unit("omega")
    axes = data.ds.sizes.get("axis", 1)
    predicted = partial(_predict_power, data)
    absorbed = Behaviour(0, 1, predictor=partial(predicted, 1, 0), axes=axes)
    radiated = Behaviour(_SQUARED_SKEWNESS, 1, predictor=partial(predicted, 0, 1), axes=axes)
    net = Behaviour(oscillates=True, predictor=partial(predicted, 1, -1))
    statistics = {
        "absorbed": Statistic(lambda m: m.absorbed, "absorbed power", "W", watt, absorbed),
        "radiated": Statistic(lambda m: m.radiated, "radiated power", "W", watt, radiated),
        "net": Statistic(lambda m: m.absorbed - m.radiated, "net power", "W", watt, net),
    }
    return estimate(
        data, pooling_of(data, inputs[0], dim, order=2), inputs, _power_features, statistics
    )


def _longest_spacing(model: OscillatorModel) -> float:
    """Return the longest spacing in s that resolves the motion, every force and the jitter."""
    line = max(model.lines).frequency + _USUAL_ENERGIES * model.profile.smear
    rates = [line]
    for force in model.system.forces:
        sideband = (force.top_frequency + line) / _WEAK_LINE_FACTOR
        rates.append(sideband if isinstance(force, Modulation) else force.top_frequency)
    if well := model.profile.measured:
        weak_lines = [well.top_frequencies[2] * model.system.scales.omega]
        if model.field:
            weak_lines.append(model.field.intervals[-1][1])
        rates.append(max(weak_lines) / _WEAK_LINE_FACTOR)
    return 2 * np.pi / (_SAMPLES_PER_PERIOD * max(rates))


def _derivative(data: RunData, values: xr.Variable) -> xr.Variable:
    """Return d/dt of `values` in natural units, at all but the first and last three samples."""
    spacing = regular_spacing(data, "the balance of power under these forces", least=8)
    needed = min(map(_longest_spacing, data.models))
    if spacing > needed * 1.001:
        raise ValueError(
            f"samples {spacing:.3g} s apart are too coarse for the acceleration; "
            f"give sample_every={needed:.3g} s or less"
        )
    axis = values.get_axis_num("time")
    stencil = partial(correlate1d, weights=_DERIVATIVE, axis=axis)
    if values.chunks is None:
        slope = stencil(values.values)
    else:
        slope = da.map_overlap(stencil, values.data, depth={axis: 3}, boundary="none", dtype=float)
    per_step = xr.Variable(values.dims, slope).isel(time=slice(3, -3))
    return per_step / (spacing * data.unit("omega"))
