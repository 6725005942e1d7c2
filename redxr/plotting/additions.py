"""What a system adds to the pictures that all systems share.

The shared pictures draw the simulated data. They ask a `SystemPictures` for whatever depends on the
system, such as the curves of theory. A new system subclasses it, overrides only what it has, and
names the subclass in `System.pictures`, as "module:Class".
"""

from collections.abc import Callable, Mapping
from typing import Any, ClassVar, NamedTuple

import numpy as np
import xarray as xr

from redxr.analysis.additions import load_additions
from redxr.ensemble.dataset import RunData
from redxr.model.system import AnyModel

# One panel of a summary: its heading, and a function that draws it when called as `draw(ax=ax)`.
Panel = tuple[str, Callable[..., Any]]


class Curve(NamedTuple):
    """A curve of theory, to be drawn beside the simulated data."""

    values: Any  # in SI
    label: str  # in Unicode; the canvas typesets it
    style: dict[str, Any]  # properties of a Matplotlib line, such as `styles.QUANTUM`
    # The value for any model. With it, the curve is also computed between the runs of a sweep.
    of_model: Callable[[AnyModel], float] | None = None


class SystemPictures:
    """The theory, labels and panels that a system adds to the shared pictures.

    The defaults add nothing. An argument `run` is the selection of the Dataset that one curve or
    picture shows, and `data` may hold a whole sweep. All numbers are in SI.
    """

    # Further methods of `ds.red.plot`, each a function with the decorator `picture`.
    methods: ClassVar[Mapping[str, Callable[..., Any]]] = {}

    def densities(self, run: RunData, var: str, values: np.ndarray) -> list[Curve]:
        """Return theory's probability densities of `var` at `values`, for a histogram."""
        return []

    def method(self, run: RunData) -> str:
        """Return a suffix for a curve's label if the motion is approximated, or else "".

        An example is ", orbit-averaged".
        """
        return ""

    def remark(self, run: RunData, density: xr.DataArray | None = None) -> str:
        """Return a suffix for an average's label that says what it is over, or else "".

        An example is ": the survivors". A histogram passes its computed `density`, which has the
        counts of samples.
        """
        return ""

    def moments(self, run: RunData, name: str, *, in_time: bool) -> list[Curve]:
        """Return theory's curves for the result `name` of `ds.red.moments`, or for "survival".

        With `in_time`, each has a value for each time, and otherwise for each run of a sweep. A
        single value holds for all.
        """
        return []

    def levels(self, run: RunData, var: str) -> list[Curve]:
        """Return theory's typical values of `var`, each drawn as a level line against time."""
        return []

    def coherences(self, run: RunData, var: str, lag: np.ndarray) -> list[Curve]:
        """Return theory's |g₁| of `var` at each `lag`."""
        return []

    def spectra(self, run: RunData, var: str, omega: np.ndarray, resolved: float) -> list[Curve]:
        """Return theory's spectral densities of `var` at `omega`.

        `resolved` is the width of the range of frequencies that the samples resolve.
        """
        return []

    def contours(self, run: RunData) -> list[Curve]:
        """Return theory's closed curves in phase space. The values of each are a pair (x, p)."""
        return []

    def envelope(self, run: RunData, var: str) -> Any:
        """Return the amplitude of one particle's `var` at each time, or None if it is unknown.

        It is drawn around samples that are too sparse to show the oscillation.
        """
        return None

    def is_slow(self, data: RunData) -> bool:
        """Return True if the ensemble's statistics are known not to oscillate with the particles.

        A picture may then show evenly spaced times without aliasing.
        """
        return False

    def pace(self, run: RunData, radii: np.ndarray | None) -> Any:
        """Return the angular frequency of a particle's motion, in rad/s.

        It is the frequency at the distances `radii` from the origin, or a typical one if that is
        None. Pictures use it to tell whether the samples resolve the motion.
        """
        if not run.is_described:
            return 0.0
        model = run.models[0]
        return max((line.frequency for line in model.lines), default=model.system.scales.omega)

    def centre(self, run: RunData) -> dict[str, Any]:
        """Return the style of a marker at the origin of an orbit, or {} if nothing is there."""
        return {}

    def summary(self, data: RunData) -> list[Panel]:
        """Return all the panels of a Dataset's summary, or [] to use the shared ones."""
        return []

    def panels(self, run: RunData, var: str) -> list[Panel]:
        """Return panels to add to the shared summary of a run with several times.

        They follow the trajectory of the first particle's `var`.
        """
        return []

    def ensemble_panels(self, run: RunData) -> list[Panel]:
        """Return panels to add to the shared summary of a run with several times and particles.

        They follow the ensemble's energy, so the run has x and p, and enough particles to average.
        """
        return []


def pictures_of(data: RunData) -> SystemPictures:
    """Return the `SystemPictures` of the system in `data`, or the defaults if it names none."""
    if not data.is_described:
        return SystemPictures()
    return load_additions(type(data.models[0].system), "pictures", SystemPictures)
