"""What both of an atom's integrators say of its end."""

from dataclasses import dataclass

import numpy as np

from redxr.fields.continuous.field import ContinuousField
from redxr.integrators.base import Arrays, Integrator
from redxr.integrators.status import Flag
from redxr.kernels import fates
from redxr.systems.atom.system import Atom, AtomModel
from redxr.systems.base import Variable

_EVENT_TIME = Variable(
    {"long_name": "time of the event", "units": "s", "comment": "NaN while the atom survives"}
)


@dataclass(frozen=True, kw_only=True)
class AtomIntegrator(Integrator):
    """Base of those that follow an atom until it is ionised or has plunged."""

    systems = (Atom,)
    fields = (ContinuousField,)
    sequential = True
    flags = (
        Flag(
            fates.DIVERGED,
            "diverged",
            "diverged, as no step could follow them past the nucleus, and are NaN from then on: "
            "raise plunged_below, or lower z",
            "failure",
        ),
        Flag(fates.IONISED, "ionised", "were ionised", "event"),
        Flag(fates.PLUNGED, "plunged", "plunged towards the nucleus", "event"),
    )

    def extra_variables(self, model: AtomModel) -> dict[str, Variable]:
        return super().extra_variables(model) | {"event_time": _EVENT_TIME}


def ionised_above(model: AtomModel) -> float:
    """The kernels' threshold. Only the field ionises, also from a start just at the atom's own."""
    return model.system.ionised_above if model.field else 0.0


def events_of(reached: np.ndarray, samples: int, status: np.ndarray, times: np.ndarray) -> Arrays:
    """The variables that mark the samples from `reached` on; each atom ended at `times` in s."""
    lost = np.arange(samples) >= reached[:, None]
    return {
        "status": lost * status.astype(np.uint8)[:, None],
        "event_time": np.where(lost, times[:, None], np.nan),
    }
