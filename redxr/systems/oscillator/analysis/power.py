"""The balance of absorbed and radiated power."""

from functools import partial

import dask.array as da
import numpy as np
import xarray as xr
from scipy.ndimage import correlate1d

from redxr.analysis.checks import check_dataset
from redxr.analysis.estimation import Statistic, estimate
from redxr.analysis.predictions import Design, Prediction, quadratic, squares
from redxr.analysis.quantities import along_axes, natural_state
from redxr.analysis.sampling import Dim, pooling_of
from redxr.analysis.standard_errors import Behaviour
from redxr.analysis.steady_state import regular_spacing
from redxr.core.errors import warn
from redxr.ensemble.dataset import RunData, Source, require
from redxr.forces import Modulation
from redxr.systems.oscillator.analysis.envelope import axis_indices, per_axis
from redxr.systems.oscillator.checks import radiation_doubt
from redxr.systems.oscillator.mirrors import frequency_ratio, purcell_factor
from redxr.systems.oscillator.system import Oscillator, OscillatorModel

_DERIVATIVE = np.array([-1, 9, -45, 0, 45, -9, 1]) / 60
_SAMPLES_PER_PERIOD = 10  # the stencil then misses 0.08% of the power
_FAINT_COARSER = 2  # what holds little of the power may have half as many; 4% of that is missed
_USUAL_ENERGIES = 4  # mean energies, below which the particle is all but 2% of the time
_SKEW = 8.0  # squared, of a Gaussian's square


def _radiating(pull: str, model: OscillatorModel, axis: int) -> float:
    """The factor that mirrors put on the square of `pull` in Larmor's formula."""
    system, field = model.system, model.field
    stiffness = frequency_ratio(system, field, axis) ** 2 if pull == "x" else 1.0
    return purcell_factor(system, field, axis) * stiffness**2


def _pull(data: RunData) -> str:
    return "acceleration" if any(model.system.forces for model in data.models) else "x"


def _predicted(data: RunData, gain: int, loss: int, design: Design) -> Prediction:
    """Of `gain` times the absorbed and `loss` times the radiated power."""
    reaction = design.model.system.scales.reaction
    pull, form = _pull(data), []
    for axis in design.axes:
        form += squares(pull, axis, factor=loss * _radiating(pull, design.model, axis))
    form += [(gain / reaction, ("field", a), ("p", a)) for a in design.axes]
    return quadratic(form, design)


def _both(absorbed: np.ndarray, radiated: np.ndarray) -> dict[str, np.ndarray]:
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
        data, velocity = data.select(time=slice(3, -3)), velocity.isel(time=slice(3, -3))
    if 0 in axis_indices(data):  # a Drive acts along x
        for doubt in set(map(radiation_doubt, data.models)) - {""}:
            warn(doubt)
    reaction = data.unit("reaction")
    force = data.ds.variables["field"] * (1 / data.unit("field"))
    if any(model.profile.measured for model in data.models):
        # The equation has no reaction to the field's own push, which a wide band makes large.
        acceleration = acceleration - force
    radiating = per_axis(data, partial(_radiating, _pull(data)))
    inputs = [along_axes(force * velocity) / reaction, along_axes(acceleration**2 * radiating)]
    watt = reaction * data.unit("energy") * data.unit("omega")
    axes, predicted = data.ds.sizes.get("axis", 1), partial(_predicted, data)
    absorbed = Behaviour(0, 1, predictor=partial(predicted, 1, 0), axes=axes)
    radiated = Behaviour(_SKEW, 1, predictor=partial(predicted, 0, 1), axes=axes)
    net = Behaviour(oscillates=True, predictor=partial(predicted, 1, -1))
    statistics = {
        "absorbed": Statistic(lambda m: m.absorbed, "absorbed power", "W", watt, absorbed),
        "radiated": Statistic(lambda m: m.radiated, "radiated power", "W", watt, radiated),
        "net": Statistic(lambda m: m.absorbed - m.radiated, "net power", "W", watt, net),
    }
    return estimate(data, pooling_of(data, inputs[0], dim, order=2), inputs, _both, statistics)


def _longest_spacing(model: OscillatorModel) -> float:
    """At which the stencil resolves the motion, every force, and the field's jitter; in s."""
    line = max(model.lines).frequency + _USUAL_ENERGIES * model.profile.smear
    rates = [line]
    for force in model.system.forces:
        sideband = (force.top_frequency + line) / _FAINT_COARSER
        rates.append(sideband if isinstance(force, Modulation) else force.top_frequency)
    if well := model.profile.measured:
        faint = [well.top_frequencies[2] * model.system.scales.omega]
        faint += [model.field.intervals[-1][1]] if model.field else []
        rates.append(max(faint) / _FAINT_COARSER)
    return 2 * np.pi / (_SAMPLES_PER_PERIOD * max(rates))


def _derivative(data: RunData, values: xr.Variable) -> xr.Variable:
    """d/dt in natural units, at all but the first and last three samples."""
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
