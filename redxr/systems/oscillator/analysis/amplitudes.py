"""The paper's mechanism: a slowly wandering amplitude mixes classical densities into a Gaussian."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import xarray as xr

from redxr.analysis.binning import density_from, plain_shares, unit_shares
from redxr.analysis.checks import CheckedData, check_dataset
from redxr.analysis.estimation import feature_summer
from redxr.analysis.quantities import edges_for
from redxr.analysis.reduction import labelled, require_free
from redxr.analysis.sampling import pooling_of
from redxr.analysis.standard_errors import ErrorSources
from redxr.analysis.steady_state import regular_spacing, steady_part
from redxr.core.arguments import positive, whole
from redxr.ensemble.dataset import RunData, Source
from redxr.model.results import attributes
from redxr.systems.oscillator.analysis.envelope import complex_position
from redxr.systems.oscillator.system import Oscillator
from redxr.systems.oscillator.theory.densities import classical_density

_GOLDEN = (5**0.5 - 1) / 2  # the golden ratio, whose multiples spread most evenly modulo 1
_SECTION = 0.05  # a section's length in transient times; the amplitude moves by σₓ/5 in it
_FEWEST_IN_SECTION = 50  # samples, to show two peaks


def _spaced_indices(data: RunData, spacing: float) -> list[int]:
    """Return indices of times that are at least `spacing` transient times apart in every run."""
    scaled = data.times / data.per_model(lambda model: data.kept(model).transient_time)
    steps = scaled.diff("time")
    if (steps <= 0).any():
        raise ValueError("the times are not rising; sort them with ds.sortby('time')")
    clock = np.append(0, steps.min([dim for dim in steps.dims if dim != "time"]).values.cumsum())
    picks = [0]
    while True:
        index = int(np.searchsorted(clock, clock[picks[-1]] + spacing))
        if index >= clock.size:
            return picks
        picks.append(max(index, picks[-1] + 1))


def decorrelated(ds: Source, spacing: float = 3.0) -> xr.Dataset:
    """The steady samples that are far enough apart to be nearly independent.

    ``ds.red.decorrelated().red.histogram("amplitude")`` is Huang and Batelaan's distribution of
    amplitudes.

    Parameters
    ----------
    spacing : float
        The least distance, in coherence times 2/γ, with γ the linewidth. Energies 3 apart are
        correlated by e⁻⁶.

    Returns
    -------
    xarray.Dataset
        The same variables and coordinates, at fewer times.

    References
    ----------
    W. C.-W. Huang and H. Batelaan, "Dynamics Underlying the Gaussian Distribution of the Classical
    Harmonic Oscillator in Zero-Point Radiation", J. Comput. Methods Phys. 2013, 308538, for the
    amplitudes that make the density Gaussian.

    Examples
    --------
    >>> import redxr
    >>> system = redxr.Oscillator()
    >>> ds = redxr.simulate(
    ...     system, redxr.VacuumField(), particles=1, seed=1, initial="steady",
    ...     sample_every=system.transient_time / 5,
    ... ).compute()
    >>> ds.sizes["time"], ds.red.decorrelated().sizes["time"]
    (143, 10)
    """
    data = check_dataset(ds, Oscillator, "decorrelated")
    return _decorrelated(data, spacing).plain


def _decorrelated(data: CheckedData, spacing: float) -> CheckedData:
    """Return the steady samples that are at least `spacing` transient times apart."""
    spacing = positive("spacing", spacing)
    data = steady_part(data)
    return data.select(time=_spaced_indices(data, spacing)) if "time" in data.ds.dims else data


def _classical_shares(
    edges: np.ndarray, amplitude: np.ndarray, centre: np.ndarray
) -> Sequence[np.ndarray]:
    """Return the share of time that each oscillation spends in each bin, and then outside all."""
    shares = np.empty((edges.size - 1, *amplitude.shape))
    for place in np.unique(centre):
        here = centre == place
        shares[:, here] = (classical_density(edges - place, amplitude[here]) * np.diff(edges)).T
    return [*shares, (1 - shares.sum(axis=0)).clip(0)]


def reconstruction(
    ds: Source,
    bins: int | Sequence[float] = 101,
    range: tuple[float, float] | None = None,
    spacing: float = 3.0,
) -> xr.DataArray:
    """The density of x, rebuilt as the mean of the classical densities of sampled amplitudes.

    Parameters
    ----------
    bins : int or array_like
        Their number, or their edges in m.
    range : (low, high), optional
        In m. The default follows the system, its start and its forces.
    spacing : float
        The least distance between the amplitudes, in coherence times, as for `decorrelated`.

    Returns
    -------
    xarray.DataArray
        ``density`` in 1/m over ``x_bin``, with the ``error`` and the counts of `histogram`.

    References
    ----------
    W. C.-W. Huang and H. Batelaan, "Dynamics Underlying the Gaussian Distribution of the Classical
    Harmonic Oscillator in Zero-Point Radiation", J. Comput. Methods Phys. 2013, 308538, for the
    amplitudes that make the density Gaussian.

    Examples
    --------
    >>> import redxr
    >>> system = redxr.Oscillator()
    >>> ds = redxr.simulate(
    ...     system, redxr.VacuumField(), particles=20, seed=1, initial="steady",
    ...     sample_every=system.transient_time / 5,
    ... ).compute()
    >>> density = ds.red.reconstruction(bins=3, range=("-15 nm", "15 nm"))
    >>> redxr.table(density, units="nm")
    x_bin (nm)  quantity              value  unit
           -10  density   0.02189 ± 0.00087  1/nm
             0  density    0.0521 ± 0.0020   1/nm
            10  density   0.02189 ± 0.00087  1/nm
    """
    data = check_dataset(ds, Oscillator, "the reconstruction")
    apart = _decorrelated(data, spacing)
    phasor, springs = complex_position(apart, "the reconstruction")
    amplitude = abs(phasor)
    edges = edges_for(data, "x", bins, range)
    summer = feature_summer(partial(_classical_shares, edges))
    sources = ErrorSources(apart, pooling_of(apart, amplitude, None, order=2, is_conserved=True))
    table = unit_shares(
        sources,
        "amplitude",
        amplitude,
        summer,
        edges.size - 1,
        counted=False,
        others=[springs.centre],
    )
    return density_from(apart.ds, table, [(data.ds["x"], edges)], sources)


def sections(
    ds: Source,
    count: int = 4,
    bins: int | Sequence[float] = 61,
    range: tuple[float, float] | None = None,
    spacing: float = 3.0,
) -> xr.DataArray:
    """The double-peaked densities of x in short sections of each trajectory.

    A section lasts a twentieth of the coherence time. Each sample is carried on by a part of the
    spacing, along its own phase-space circle, so that a grid in step with the period shows all
    phases.

    Parameters
    ----------
    count : int
        The number of sections.
    bins : int or array_like
        Their number, or their edges in m.
    range : (low, high), optional
        In m. The default follows the system, its start and its forces.
    spacing : float
        Between the sections' starts, in coherence times, as for `decorrelated`.

    Returns
    -------
    xarray.DataArray
        ``density`` in 1/m over ``section``, ``particle`` and ``x_bin``, with each section's
        ``start`` (s) and mean ``amplitude`` (m), and the counts of `histogram`. It has no error.

    Raises
    ------
    ValueError
        If the steady part is too short, or a section would hold under 50 samples.

    References
    ----------
    W. C.-W. Huang and H. Batelaan, "Dynamics Underlying the Gaussian Distribution of the Classical
    Harmonic Oscillator in Zero-Point Radiation", J. Comput. Methods Phys. 2013, 308538, for the
    amplitudes that make the density Gaussian.

    Examples
    --------
    >>> import redxr
    >>> system = redxr.Oscillator()
    >>> ds = redxr.simulate(
    ...     system, redxr.VacuumField(), seed=1, initial="steady",
    ...     duration=4 * system.transient_time, sample_every=system.transient_time / 1200,
    ... )
    >>> dict(ds.red.sections(count=2, bins=21).sizes)
    {'section': 2, 'particle': 1, 'x_bin': 21}
    """
    data = check_dataset(ds, Oscillator, "a section")
    count = whole("count", count, 1, 1000)
    edges = edges_for(data, "x", bins, range)
    data = steady_part(data)
    transient = min(data.kept(model).transient_time for model in data.models)
    step = regular_spacing(data, "a section", least=_FEWEST_IN_SECTION)
    length = int(_SECTION * transient / step)
    if length < _FEWEST_IN_SECTION:
        raise ValueError(
            f"samples {step:.3g} s apart are too coarse for a section; give sample_every="
            f"{_SECTION * transient / _FEWEST_IN_SECTION:.3g} s or less"
        )
    starts = _spaced_indices(data, positive("spacing", spacing))[:count]
    if len(starts) < count or starts[-1] + length > data.ds.sizes["time"]:
        raise ValueError(
            f"the record is too short for count={count} sections: its steady part must last "
            f"{((count - 1) * spacing + _SECTION) * transient:.3g} s; give fewer, or a longer run"
        )
    require_free(["section", "start", "amplitude"], data.ds.dims)
    phasor, springs = complex_position(data, "a section")
    parts = [phasor.isel(time=slice(start, start + length)) for start in starts]
    joined = xr.Variable.concat(parts, "section")
    offsets = xr.Variable("time", np.arange(length) * _GOLDEN % 1 * step)
    x = (joined * np.exp(-1j * offsets * springs.omega)).real + springs.centre
    without_time = data.ds.drop_dims("time")
    pooling = pooling_of(data, phasor, "time", order=0)
    table = plain_shares(RunData(without_time), pooling, [x], [edges])
    amplitude = abs(joined).mean("time", skipna=False)
    start = data.times.isel(time=starts)  # over the runs too, if their times differ
    dims = ["section" if dim == "time" else dim for dim in start.dims]
    return density_from(without_time, table, [(data.ds["x"], edges)]).assign_coords(
        section=np.arange(count),
        start=xr.Variable(dims, start.values, attributes("start", "s")),
        amplitude=labelled(without_time, amplitude, "amplitude", "amplitude", "m").variable,
    )
