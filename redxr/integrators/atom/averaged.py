"""An atom as the slow random walk of its orbit."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev

from redxr.core.arguments import positive, shown
from redxr.core.units import HBAR
from redxr.fields.seeds import key_of
from redxr.integrators.atom.events import AtomIntegrator, events_of, ionised_above
from redxr.integrators.atom.kepler import _TYPICAL_LIFE
from redxr.integrators.base import Arrays, Problem, ids_of
from redxr.kernels import orbit_diffusion as diffusion
from redxr.systems.atom.elements import energy_and_momentum
from redxr.systems.atom.harmonics import kicks
from redxr.systems.atom.system import ELEMENTS, AtomModel

# Shares of the times in which noise and drift change E or L by itself, that one step takes. With
# a field, a quarter of these gives the same survival within 0.002. Without one, a collapse's time
# errs by about the share.
_NOISE_SHARE, _DRIFT_SHARE, _SHARE_WITHOUT_FIELD = 5e-4, 1.5e-3, 1e-4
_SECONDS_A_LIFE, _SECONDS_AN_AVERAGED_SAMPLE = 1.5e-4, 3e-7
_LONGEST = 1e6  # τ
_FITTED, _ROWS = 48, 2048  # values of η at which the rates are summed, and interpolated
_NARROWEST = 0.02  # η, below which the scaled rates stay within 0.1%
_HIGHEST_AVERAGED_Z = 5  # Z; beyond, one passage of the nucleus changes too much to be averaged
_FEWEST_KICKS = 10  # of one revolution, between a start and a threshold
_WARMEST = 1.001  # coth(ħω/2kT) on the slowest orbit


@dataclass(frozen=True, kw_only=True)
class OrbitAveraged(AtomIntegrator):
    """Follows only the energy and the angular momentum of an `Atom`, averaged over each revolution.

    One revolution changes these two only slightly, so that they make a slow random walk. Stepping
    that walk is about a thousand times quicker than `Kepler` is for hydrogen. It has random numbers
    of its own, and so agrees with `Kepler` in the ensemble, and not atom by atom.

    A run holds ``energy`` in J and ``angular_momentum`` in J s, in place of x and p. It has the
    same ``status`` and ``event_time`` as with `Kepler`, and its coordinate ``orbit_averaged`` is
    True.

    Parameters
    ----------
    harmonics : float, optional
        Cuts the field off at this multiple of the orbit's own frequency, which must be 1 or more.
        That changes the physics, as the orbit still radiates at all its harmonics, and `simulate`
        warns of it. By default there is no cutoff.

    Notes
    -----
    It refuses a field whose band leaves out frequencies that matter, or that is warm enough to
    change the slowest orbit. It warns above a nuclear charge of 5, and of a start that is within a
    few revolutions of being lost, as averaging fails there. Each step is checked against the rates
    at its end, and an atom whose step was far too long for those has the status 1.

    References
    ----------
    T. M. Nieuwenhuizen, Entropy 18, 135 (2016), found that a very eccentric, weakly bound orbit
    gains energy below some angular momentum, as it does here.

    Examples
    --------
    Without the field, the Bohr circle shrinks to half its size in 7/48 of the relaxation time.

    >>> import redxr
    >>> atom, averaged = redxr.Atom(), redxr.OrbitAveraged()
    >>> ds = redxr.simulate(atom, None, duration=7 / 48 * atom.relaxation_time, integrator=averaged)
    >>> print(f"{ds.red.elements().compute().semi_major_axis.item() / atom.bohr_radius:.2f}")
    0.50
    """

    harmonics: float | None = None

    label = "orbit_averaged"
    omission = "OrbitAveraged gives only the elements; use integrator=redxr.Kepler()"

    def __post_init__(self) -> None:
        if self.harmonics is None or self.harmonics == math.inf:
            return self._settle(harmonics=None)
        self._settle(harmonics=positive("harmonics", self.harmonics))
        if self.harmonics < 1:
            raise ValueError(
                f"harmonics={shown(self.harmonics)} leaves no field; give 1 or more, or field=None"
            )
        return None

    def variables_for(self, asked: tuple[str, ...]) -> tuple[str, ...]:
        if asked != ("x", "p") and not set(asked) <= set(ELEMENTS):
            raise ValueError(f"variables={asked} cannot be given: {self.omission}")
        return tuple(ELEMENTS) if asked == ("x", "p") else asked

    def equation(self) -> dict[str, Any]:
        return {"orbit_averaged": True, "harmonics": self.harmonics}

    def parameters(self) -> dict[str, tuple[Any, str]]:
        return {"orbit_averaged": (True, "")}

    def seconds(self, model: AtomModel, duration: float, samples: int) -> float:
        lives = min(duration / (_TYPICAL_LIFE * model.system.relaxation_time), 1)
        return (lives + 0.01) * _SECONDS_A_LIFE + samples * _SECONDS_AN_AVERAGED_SAMPLE

    def longest_duration(self, model: AtomModel) -> float:
        return _LONGEST * model.system.relaxation_time

    def refusal(self, model: AtomModel) -> str | None:
        atom, field = model.system, model.field
        slowest = (-2 * atom.ionised_above) ** 1.5 * atom.scales.omega
        if field and not atom.has_every_frequency(field):
            return "it takes no band; give band=None and perhaps harmonics=, or use Kepler()"
        if model.mode_energy.over_zero_point(slowest) > _WARMEST:
            return (
                f"it has no thermal radiation, which acts at {model.temperature:g} K; use Kepler()"
            )
        return None

    def warnings(self, model: AtomModel, duration: float) -> list[str]:
        found = []
        if model.field and self.harmonics:
            found.append(
                f"harmonics={self.harmonics:g} changes the physics, as the orbit radiates at "
                "harmonics that the field then lacks; leave it out unless that is the study"
            )
        if model.field and model.system.z > _HIGHEST_AVERAGED_Z:
            found.append(
                f"at z={model.system.z:g}, one passage of the nucleus changes an eccentric orbit "
                "too much to be averaged, and survival is a few percent low; use Kepler()"
            )
        return found

    def start_warnings(self, problem: Problem) -> list[str]:
        if problem.initial is None or not problem.model.field:
            return []
        room = _kicks_to_threshold(problem, self.harmonics or math.inf)
        if not (count := np.count_nonzero(room < _FEWEST_KICKS)):
            return []
        which = f"{count:,} of the initial states are" if room.size > 1 else "the initial state is"
        return [
            f"{which} as little as {room.min():.2g} kicks of one revolution from being lost, so "
            "that averaging misjudges when; use Kepler(), or a rounder or smaller orbit"
        ]

    def advance(
        self, problem: Problem, particles: range, times: np.ndarray, state: np.ndarray | None
    ) -> tuple[Arrays, np.ndarray]:
        atom, field, ids = problem.model.system, problem.model.field, ids_of(particles)
        states = _start(problem, ids.size) if state is None else state.copy()
        harmonics = self.harmonics or math.inf
        table = _table(harmonics) if field else np.zeros((_ROWS + 2, diffusion.COLUMNS))
        settings = diffusion.Settings(
            noise_share=_NOISE_SHARE,
            drift_share=_DRIFT_SHARE if field else _SHARE_WITHOUT_FIELD,
            damping=float(atom.damping),
            in_space=float(atom.dimensions == 3),
            softening=_softening(harmonics),
            ionised_above=ionised_above(problem.model),
            plunged_below=atom.plunged_below,
        )
        out, reached = np.full((ids.size, times.size, 2), np.nan), np.zeros(ids.size, int)
        key, tau = np.uint64(key_of(problem.seed)), times / atom.relaxation_time
        diffusion.diffuse_orbits(settings, table, key, ids, tau, states, out, reached)
        ends = states[:, diffusion.STATUS], states[:, diffusion.TIME] * atom.relaxation_time
        elements = {"energy": out[..., 0] * atom.hartree, "angular_momentum": out[..., 1] * HBAR}
        return elements | events_of(reached, times.size, *ends), states


def _start(problem: Problem, count: int) -> np.ndarray:
    energy, momentum = energy_and_momentum(*problem.model.system.natural_start(problem.initial))
    states = np.zeros((count, diffusion.STATE_SIZE))
    states[:, diffusion.MOMENTUM] = momentum
    states[:, diffusion.EXCESS] = np.maximum(1 / np.sqrt(-2 * energy) - momentum, 0)
    return states


def _kicks_to_threshold(problem: Problem, harmonics: float) -> np.ndarray:
    """Each start's distance from the nearer threshold, over the rms change in one revolution."""
    atom, table = problem.model.system, _table(harmonics)
    energy, momentum = energy_and_momentum(*atom.natural_start(problem.initial))
    action = 1 / np.sqrt(-2 * energy)
    eta = momentum / action
    rows, y = table[np.rint(eta * _ROWS).astype(int)], (eta**2 + _softening(harmonics)) ** -0.5
    unit = math.sqrt(atom.period / atom.relaxation_time) / action
    return np.minimum(
        (atom.ionised_above - energy) * action**3 / (rows[:, diffusion.KICK_I] * y**4 * unit),
        (momentum - atom.plunged_below) / (rows[:, diffusion.KICK_L] * y * unit),
    )


def _softening(harmonics: float) -> float:
    """η² below which a cutoff stops the rates from growing."""
    return harmonics ** (-2 / 3)


def _row(eta: float, harmonics: float) -> list[float]:
    """See the kernel's columns."""
    found, y = kicks(eta, harmonics), (eta * eta + _softening(harmonics)) ** -0.5
    return [
        math.sqrt(found.ll) / y,
        math.sqrt(found.ww / (4 * (1 - eta))) / y**4,
        found.wl / math.sqrt(found.ww * found.ll),
        math.sqrt(found.ii) / y**4,
        found.gain_l / y**3,
        found.gain_i / y**8,
    ]


@lru_cache(maxsize=16)
def _table(harmonics: float) -> np.ndarray:
    """Over even steps in η. It is fitted in an angle, as some columns go as √(1 − η)."""
    widest, nodes = math.acos(_NARROWEST), chebyshev.chebpts1(_FITTED)
    rows = [_row(math.cos(widest * (node + 1) / 2), harmonics) for node in nodes]
    angles = np.arccos((np.arange(_ROWS + 2) / _ROWS).clip(_NARROWEST, 1))
    table = chebyshev.chebval(2 * angles / widest - 1, chebyshev.chebfit(nodes, rows, _FITTED - 1))
    # Single precision hides how a library has rounded.
    return np.ascontiguousarray(table.T.astype(np.float32), float)
