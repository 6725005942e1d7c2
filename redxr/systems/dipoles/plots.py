"""The force between two dipoles against their distance."""

import numpy as np
import xarray as xr
from scipy.stats import norm

from redxr.analysis.checks import check_dataset
from redxr.analysis.means import mean
from redxr.analysis.quantities import unit_of
from redxr.core.arguments import finite
from redxr.core.conversion.labels import AXES
from redxr.core.progress import computed
from redxr.core.units import LIGHT_SPEED
from redxr.ensemble.dataset import RunData, Source, require, swept_dimensions
from redxr.model.system import Size
from redxr.plotting.additions import Curve, SystemPictures
from redxr.plotting.canvas import Canvas
from redxr.plotting.picture import picture
from redxr.plotting.styles import FINITE, QUANTUM, Artist, typeset
from redxr.plotting.units import scale_of
from redxr.systems.dipoles import theory
from redxr.systems.dipoles.analysis import cheap_expectation, each_run, quantum_state
from redxr.systems.dipoles.system import Dipoles, DipolesModel

_VISIBLE = 3  # standard errors, by which the expected force must exceed 0 for a sample to show it
_CURVE_POINTS = 30
_EXACT = FINITE | {"linestyle": "none", "marker": "o", "markerfacecolor": "none", "markersize": 8}
_LAW = {"color": "gray", "linewidth": 0.8}


@picture()
def force(canvas: Canvas, ds: Source) -> list[Artist]:
    """The mean attraction between two `Dipoles` against their distance, from a sweep of it.

    The sampled force is drawn with its error where the ensemble is large enough to show it: where
    the exact average is over three standard errors. Theory is that average over each run's own
    modes, which has no noise, and the quantum force. At 0 K it also has London's law R⁻⁷ and the
    retarded law R⁻⁸.

    Returns
    -------
    list of matplotlib.artist.Artist

    Examples
    --------
    >>> import redxr
    >>> def at(distance):
    ...     places = [(0, 0, 0), (0, 0, distance)]
    ...     pair = redxr.Dipoles(positions=places, mass="1 m_e", charge="126 e")
    ...     field = redxr.VacuumField(n_modes=300)
    ...     return redxr.simulate(pair, field, particles=2000, seed=1, variables=["force"])
    >>> ds = redxr.sweep(at, distance=[6e-9, 3e-8, 1.5e-7])
    >>> ds.red.plot.force(units=("nm", "pN"))[0].axes.get_ylabel()
    'attraction (pN)'
    """
    data = check_dataset(ds)
    models = _pairs_in(data)
    lines = np.array([np.subtract(*model.system.positions) for model in models])
    distances = np.linalg.norm(lines, axis=1)
    inwards = lines / distances[:, None]  # for the second site
    x_scale = scale_of(canvas, data, "distance", "m", _wavelength_unit)
    y_scale = scale_of(canvas, data, "force", "N", lambda m: m.system.sizes()["force"], on="y")
    canvas.logarithmic("x")
    canvas.logarithmic("y")
    exact = np.array([_expected_attraction(*each) for each in zip(models, inwards, strict=True)])
    values, errors = _sampled_attraction(data, inwards)
    seen = np.flatnonzero(exact > _VISIBLE * errors)
    seen = seen[np.argsort(distances[seen])]
    sampled = values[seen] / y_scale.size, errors[seen] / y_scale.size
    canvas.measured(distances[seen] / x_scale.size, sampled, "sampled" if seen.size else "")
    if canvas.has_theory:
        for model in models:
            theory.check_force(model)
        places = np.geomspace(distances.min(), distances.max(), _CURVE_POINTS)
        for curve in _quantum_curves(models[0], places):
            canvas.reference(
                places / x_scale.size, curve.values / y_scale.size, curve.label, curve.style
            )
        canvas.reference(distances / x_scale.size, exact / y_scale.size, "exact average", _EXACT)
    return canvas.finish(x_scale.label(typeset("distance")), y_scale.label("attraction"))


def _wavelength_unit(model: DipolesModel) -> Size:
    """Return the natural unit of a distance between sites."""
    return Size(LIGHT_SPEED / model.system.scales.omega, "(c/ω₀)")


def _pairs_in(data: RunData) -> list[DipolesModel]:
    """Return the model of each run; raise unless they are steady pairs at several distances."""
    models = data.models_of_runs()
    are_pairs = all(
        isinstance(model.system, Dipoles) and len(model.system.positions) == 2 for model in models
    )
    if not (are_pairs and len(swept_dimensions(data.ds)) == 1):
        raise ValueError(
            "the picture of the force needs Dipoles with two sites, in a sweep of their distance "
            "alone; give that, or use ds.red.mean('force')"
        )
    if not all(model.field and model.start == "steady" for model in models):
        raise ValueError("the picture of the force needs a field and initial='steady'; give those")
    kinds = {
        (model.system.omega0, model.system.mass, model.system.charge, model.mode_energy)
        for model in models
    }
    if len(kinds) > 1:
        raise ValueError("the runs differ in more than their positions; sweep the distance alone")
    require(data.ds, "the picture of the force", "force")
    if (data.ds.sizes.get("site"), data.ds.sizes.get("axis")) != (2, 3):
        raise ValueError("the picture of the force needs both sites and all axes; keep them")
    return models


def _expected_attraction(model: DipolesModel, inwards: np.ndarray) -> float:
    """Return the exact average of the attraction in N; `inwards` leads from site 1 to site 0."""
    forces = theory.steady_averages(model.system, model.field).force
    return model.system.coupling.force_unit * float((forces[1] - forces[0]) @ inwards) / 2


def _sampled_attraction(data: RunData, inwards: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each run's mean attraction and its standard error, in N."""
    forces = data.ds["force"]
    directions = xr.DataArray(inwards, {"axis": [*AXES]}, (*swept_dimensions(data.ds), "axis"))
    between = forces.sel(site=1, drop=True) - forces.sel(site=0, drop=True)
    found = computed(mean(data, (between * directions).sum("axis", skipna=False) / 2))
    newtons = finite("force", xr.Variable((), 1.0, {"units": unit_of(data, "force") or "N"}), "N")
    return newtons * found.values, newtons * found["error"].values


def _quantum_curves(model: DipolesModel, distances: np.ndarray) -> list[Curve]:
    """Return the quantum attraction of a pair at `distances` in N, and its two power laws."""
    if not theory.has_quantum_state(model):
        return []
    pairs = (model.system._changed(positions=[(0, 0, 0), (0, 0, each)]) for each in distances)
    forces = [theory.quantum_averages(pair, model.temperature).force[0, 2] for pair in pairs]
    curves = [Curve(model.system.coupling.force_unit * np.array(forces), "quantum", QUANTUM)]
    if model.temperature:
        return curves
    london, retarded = theory.power_laws(model.system)
    return [
        *curves,
        Curve(6 * london / distances**7, "London, 𝑅⁻⁷", _LAW | {"linestyle": "--"}),
        Curve(7 * retarded / distances**8, "retarded, 𝑅⁻⁸", _LAW | {"linestyle": ":"}),
    ]


class DipolesPictures(SystemPictures):
    """The quantum state, and the expectation in the run's own modes."""

    def densities(self, run: RunData, var: str, values: np.ndarray) -> list[Curve]:
        width = quantum_state(run).get(f"sigma_{var}")
        if width is None or width.size > 1:
            return []
        name = "quantum thermal state" if run.models[0].temperature else "quantum ground state"
        return [Curve(norm.pdf(values, scale=width.item()), name, QUANTUM)]

    def moments(self, run: RunData, name: str, *, in_time: bool) -> list[Curve]:
        if not run.is_simulated:
            return []
        runs = [run] if in_time else each_run(run)[1]
        curves = []
        for averages, label, style in (
            (quantum_state, "quantum equilibrium", QUANTUM),
            (cheap_expectation, "expected of these modes", FINITE),
        ):
            found = [averages(each) for each in runs]
            if all(name in each for each in found):
                # Along a sweep the times are pooled, which only a steady value describes.
                values = np.array([np.ravel(each[name]) for each in found])
                if in_time or not np.ptp(values, axis=1).any():
                    curves.append(Curve(values[0] if in_time else values[:, 0], label, style))
        return curves
