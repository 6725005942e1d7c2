"""What a system adds to the shared pictures."""

from collections.abc import Callable, Mapping
from typing import Any, ClassVar, NamedTuple

import numpy as np
import xarray as xr

from redxr.analysis.additions import load_additions
from redxr.ensemble.dataset import RunData
from redxr.model.system import AnyModel

Panel = tuple[str, Callable[..., Any]]  # a heading, and a function of `ax`


class Curve(NamedTuple):
    """A reference beside the data."""

    values: Any  # in SI
    label: str
    style: dict[str, Any]
    of_model: Callable[[AnyModel], float] | None = None  # if it also holds between a sweep's runs


class SystemPictures:
    """The defaults add nothing. A system names its subclass in `System.pictures`."""

    # Further methods of `ds.red.plot`, each a function that is marked with `picture`.
    methods: ClassVar[Mapping[str, Callable[..., Any]]] = {}

    def densities(self, run: RunData, var: str, values: np.ndarray) -> list[Curve]:
        """Theory's densities of `var` at `values`, for one run."""
        return []

    def method(self, run: RunData) -> str:
        """The end of a simulated curve's label, if it is not of the whole motion."""
        return ""

    def remark(self, run: RunData, density: xr.DataArray | None = None) -> str:
        """The end of an average's label, which says what it is over."""
        return ""

    def moments(self, run: RunData, name: str, *, in_time: bool) -> list[Curve]:
        """Theory's result `name` of `moments`: at each time, or else along a sweep."""
        return []

    def contours(self, run: RunData) -> list[Curve]:
        """Closed curves in phase space, each as a pair of x and p."""
        return []

    def envelope(self, run: RunData, var: str) -> Any:
        """The size of `var` between sparse samples of one particle, or None."""
        return None

    def is_slow(self, data: RunData) -> bool:
        """Whether the ensemble's statistics are known not to oscillate with the particles."""
        return False

    def pace(self, run: RunData, radii: np.ndarray | None) -> Any:
        """How fast a particle turns in rad/s: usually, or at these distances from the origin."""
        model = run.models[0]
        return max((line.frequency for line in model.lines), default=model.system.scales.omega)

    def centre(self, run: RunData) -> dict[str, Any]:
        """The style of a mark at the origin of an orbit, if something is there."""
        return {}

    def summary(self, data: RunData) -> list[Panel]:
        """The whole summary of a Dataset, if the shared one does not suit."""
        return []

    def panels(self, run: RunData, var: str) -> list[Panel]:
        """For the summary of a run with several times, after its first particle's `var`."""
        return []

    def ensemble_panels(self, run: RunData) -> list[Panel]:
        """For that of a run with many particles too, after its energy."""
        return []


def pictures_of(data: RunData) -> SystemPictures:
    """Those of the system in `data`."""
    return load_additions(type(data.models[0].system), "pictures", SystemPictures)
