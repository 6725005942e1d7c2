"""The accessor `ds.red`, whose methods are the lower layers' functions of a Dataset."""

import functools
import inspect
import types
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any, Concatenate, ParamSpec, TypeVar

import xarray as xr

from redxr.analysis import (
    angular_momentum,
    coherence,
    correlation,
    distributions,
    envelope,
    jackknife,
    means,
    moments,
    plane_waves,
    quantities,
    steady_state,
    survival,
)
from redxr.analysis.additions import analyses_of
from redxr.analysis.own_quantities import mark_units_as_true
from redxr.archive import saving
from redxr.ensemble.dataset import RunData
from redxr.ensemble.metadata import portable
from redxr.plotting import animations, averages, densities, spectra, trajectories
from redxr.plotting.additions import pictures_of
from redxr.systems.atom import analysis as atom_analysis
from redxr.systems.atom import plots as atom_plots
from redxr.systems.beam import analysis as beam_analysis
from redxr.systems.beam import plots as beam_plots
from redxr.systems.dipoles import plots as dipole_plots
from redxr.systems.oscillator.analysis import (
    amplitudes,
    deflection,
    ground_state,
    power,
    references,
)
from redxr.systems.oscillator.analysis import moments as oscillator_moments
from redxr.systems.oscillator.analysis.coherence import modulation_time
from redxr.systems.oscillator.plots import averages as oscillator_averages
from redxr.systems.oscillator.plots import deflection as deflection_plots
from redxr.systems.oscillator.plots import mechanism
from redxr.tables.check_digits import with_check_digits

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


class _OnDataset:
    """Base of the accessors. It holds the Dataset, and finds the methods that its system adds."""

    def __init__(self, ds: xr.Dataset) -> None:
        self._ds = ds

    def _added_methods(self) -> Mapping[str, Callable[..., Any]]:
        """Return the methods that the Dataset's system brings, beside those of the class."""
        return {}

    def __getattr__(self, name: str) -> Callable[..., Any]:
        # Pickling and notebooks ask for private names, some before there is a Dataset.
        added = {} if name.startswith("_") else self._added_methods()
        if name not in added:
            message = f"{type(self).__name__!r} object has no attribute {name!r}"
            raise AttributeError(message, name=name, obj=self)
        return types.MethodType(_method(added[name]), self)

    def __dir__(self) -> list[str]:
        with suppress(ValueError):  # a Dataset that cannot be analysed still lists the others
            return [*{*super().__dir__(), *self._added_methods()}]
        return [*super().__dir__()]


def _method(
    function: Callable[Concatenate[xr.Dataset, Arguments], Result],
) -> Callable[Concatenate[Any, Arguments], Result]:
    """Wrap a function of a Dataset as an accessor's method, with its docstring and signature."""

    @functools.wraps(function)
    def method(self: _OnDataset, /, *args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        result: Any = function(self._ds, *args, **kwargs)
        if hasattr(result, "coords"):
            result = portable(with_check_digits(result, inherited=self._ds.variables))
            mark_units_as_true(result)
        return result

    method.__signature__ = inspect.signature(function)  # type: ignore[attr-defined]
    return method


def _or_the_systems(function: Callable[[xr.Dataset], Result]) -> Callable[[xr.Dataset], Result]:
    """Return a function that calls the system's own method of the same name, or else `function`."""

    @functools.wraps(function)
    def either(ds: xr.Dataset) -> Result:
        return analyses_of(RunData(ds)).methods.get(function.__name__, function)(ds)

    return either


class Plots(_OnDataset):
    """The Matplotlib pictures under `ds.red.plot`.

    Each computes what it needs, and returns the list of artists that it drew. Each takes ``ax``,
    ``units``, ``theory``, ``legend`` and Matplotlib's styles. Its docstring says which theory it
    draws beside the data, if any.
    """

    trajectory = _method(trajectories.trajectory)
    envelope = _method(trajectories.envelope)
    autocorrelation = _method(spectra.autocorrelation)
    spectrum = _method(spectra.spectrum)
    histogram = _method(densities.histogram)
    evolution = _method(densities.evolution)
    phase_space = _method(densities.phase_space)
    sections = _method(mechanism.sections)
    reconstruction = _method(mechanism.reconstruction)
    moments = _method(averages.moments)
    higher_moments = _method(oscillator_averages.higher_moments)
    quadratures = _method(oscillator_averages.quadratures)
    power_balance = _method(oscillator_averages.power_balance)
    deflection = _method(deflection_plots.deflection)
    survival = _method(averages.survival)
    orbit = _method(trajectories.orbit)
    history = _method(atom_plots.history)
    radial_density = _method(atom_plots.radial_density)
    screen = _method(beam_plots.screen)
    interference = _method(beam_plots.interference)
    vacuum_map = _method(beam_plots.vacuum_map)
    force = _method(dipole_plots.force)

    def _added_methods(self) -> Mapping[str, Callable[..., Any]]:
        return pictures_of(RunData(self._ds)).methods


class Animations(_OnDataset):
    """The animations under `ds.red.animate`, which take the same options as the pictures.

    A notebook shows the result, and its ``save("name.gif")`` writes a file.
    """

    phase_space = _method(animations.phase_space)
    histogram = _method(animations.histogram)
    orbit = _method(animations.orbit)


class RedAccessor(_OnDataset):
    """The analyses under `ds.red`. They are lazy if the ensemble is, and the same in any chunks."""

    save = _method(saving.save)
    modes = _method(plane_waves.modes)
    fields = _method(plane_waves.fields)
    steady = _method(steady_state.steady)
    decorrelated = _method(amplitudes.decorrelated)
    energy = _method(quantities.energy)
    envelope = _method(envelope.envelope)
    histogram = _method(distributions.histogram)
    phase_space = _method(distributions.phase_space)
    sections = _method(amplitudes.sections)
    reconstruction = _method(amplitudes.reconstruction)
    mean = _method(means.mean)
    correlation = _method(correlation.correlation)
    jackknife = _method(jackknife.jackknife)
    higher_moments = _method(oscillator_moments.higher_moments)
    ground_state_test = _method(ground_state.ground_state_test)
    moments = _method(moments.moments)
    expectation = _method(_or_the_systems(references.expectation))
    quadratures = _method(oscillator_moments.quadratures)
    angular_momentum = _method(angular_momentum.angular_momentum)
    deflection = _method(deflection.deflection)
    power_balance = _method(power.power_balance)
    autocorrelation = _method(coherence.autocorrelation)
    spectrum = _method(coherence.spectrum)
    coherence_time = _method(coherence.coherence_time)
    modulation_time = _method(modulation_time)
    survival = _method(survival.survival)
    elements = _method(atom_analysis.elements)
    mean_elements = _method(atom_analysis.mean_elements)
    screen = _method(beam_analysis.screen)
    interference = _method(beam_analysis.interference)
    vacuum_map = _method(beam_analysis.vacuum_map)

    def _added_methods(self) -> Mapping[str, Callable[..., Any]]:
        return analyses_of(RunData(self._ds)).methods

    @property
    def plot(self) -> Plots:
        """Pictures, such as ``ds.red.plot.histogram()``."""
        return Plots(self._ds)

    @property
    def animate(self) -> Animations:
        """Animations, such as ``ds.red.animate.phase_space()``."""
        return Animations(self._ds)
