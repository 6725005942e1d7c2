"""An atom's two integrators: the electron's path, and the slow random walk of its orbit."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev

from redxr.core.arguments import flag, positive, shown, whole
from redxr.core.units import HBAR
from redxr.fields.continuous.field import ContinuousField
from redxr.fields.continuous.kernels import new_block_cache
from redxr.forces.user.until import compiled_until
from redxr.kernels.random_numbers import key_of
from redxr.model.integrator import EVENT_TIME, Arrays, Flag, Integrator, Problem, ids_of
from redxr.model.system import Variable
from redxr.systems.atom.harmonics import field_rates
from redxr.systems.atom.kernels import kepler, lanes, orbit_diffusion
from redxr.systems.atom.starts import natural_starts
from redxr.systems.atom.system import ELEMENTS, Atom, AtomModel, energy_and_momentum

_TYPICAL_LIFE = 0.3  # τ, of an atom in the field; only for estimates of the computing time

# Constants of `Kepler`.
_FEWEST_STEPS = 8  # in an orbit; the kernel's series are exact to rounding down to here
_ENOUGH_STEPS = 32  # fewer miss harmonics of an eccentric orbit
_FINE_STEPS = 128  # from which the rough field's faint images would be the largest error of a path
_MOST_STEPS = 100_000
_MOST_ORBITS = 1e9  # an hour for each atom
_SECONDS_A_STEP = 5e-8  # of computing, roughly
_SECONDS_A_SAMPLE = 1e-7
_JITTER_TOP = 300  # Bohr frequencies; a band up to here has its trembling shown by default
_SMALL_TREMBLING = 0.05  # of the Bohr speed or radius; so much hardly changes the elements
# A kick's force over Coulomb's, above which finer steps take over. Less would be slower.
_MAX_PERTURBATION = 0.25
_OMITTED_RMS = 2.0  # of ξ/β, in the six or so octaves above those that a close step reads
_SAME_STATE = 1e-10  # in Bohr's units; a change of units may have rounded a sample
_NO_FIELD = ContinuousField(band=(1.0, 2.0))  # gives the kernel its types, and is never read

# Constants of `OrbitAveraged`. The first three are a step, over the time in which noise or drift
# changes E or L by its own size. With a field, a quarter of these gives the same survival within
# 0.002. Without one, a collapse's time errs by about the share.
_NOISE_SHARE = 5e-4
_DRIFT_SHARE = 1.5e-3
_SHARE_WITHOUT_FIELD = 1e-4
_SECONDS_A_LIFE = 1.5e-4  # of computing, roughly
_SECONDS_AN_AVERAGED_SAMPLE = 3e-7
_LONGEST_TAU = 1e6
_FIT_NODES = 48  # values of η = L/√a at which the rates are summed
_TABLE_ROWS = 2048  # even steps in η, between which the kernel interpolates
_LEAST_ETA = 0.02  # below it, the scaled rates stay within 0.1%
_HIGHEST_AVERAGED_Z = 5  # beyond it, one passage of the nucleus changes too much to be averaged
_FEWEST_KICKS = 10  # of one revolution, between a start and a threshold
_MOST_THERMAL_FACTOR = 1.001  # coth(ħω/2kT) on the slowest orbit


@dataclass(frozen=True, kw_only=True)
class AtomIntegrator(Integrator):
    """The base of the integrators that follow an atom until it is ionised or has plunged."""

    systems = (Atom,)
    fields = (ContinuousField,)
    sequential = True
    flags = (
        Flag(
            kepler.DIVERGED,
            "diverged",
            "diverged, as no step could follow them past the nucleus, and are NaN from then on: "
            "raise plunged_below, or lower z",
            "failure",
        ),
        Flag(kepler.IONISED, "ionised", "were ionised", "event"),
        Flag(kepler.PLUNGED, "plunged", "plunged towards the nucleus", "event"),
    )

    def extra_variables(self, model: AtomModel) -> dict[str, Variable]:
        return super().extra_variables(model) | {"event_time": EVENT_TIME}

    def starts(self, problem: Problem, particles: range) -> np.ndarray:
        x, v = natural_starts(problem, particles)
        return np.stack([x * problem.units["x"], v * problem.units["p"]], axis=1)


def ionised_above(model: AtomModel) -> float:
    """Return the energy above which the kernels count an atom as ionised, in Bohr's units.

    It is 0 without a field, so that rounding cannot ionise a start just at the atom's threshold.
    """
    return model.system.ionised_above if model.field else 0.0


def event_variables(
    reached: np.ndarray, samples: int, status: np.ndarray, times: np.ndarray
) -> Arrays:
    """Return `status` and `event_time`, which are set in each atom's samples from `reached` on.

    `times` holds the time at which each atom ended, in s.
    """
    lost = np.arange(samples) >= reached[:, None]
    return {
        "status": lost * status.astype(np.uint8)[:, None],
        "event_time": np.where(lost, times[:, None], np.nan),
    }


@dataclass(frozen=True, kw_only=True)
class Kepler(AtomIntegrator):
    """Follows the electron of an `Atom` along its path. It is an atom's default.

    Each step moves the electron exactly along a Kepler ellipse, and the field and the radiation
    reaction kick it between the steps. A run may last up to 10⁹ periods of the Bohr circle.
    Eccentric orbits are chaotic, so runs with different steps soon agree only in their statistics.

    Parameters
    ----------
    steps_per_orbit : int, default 32
        The number of steps on a circle, from 8 to 100,000. An eccentric orbit takes more, near the
        nucleus. A step feels only the frequencies that it resolves, as higher ones hardly change
        the orbit. `simulate` warns of fewer than 32.
    jitter : bool, optional
        Whether x and p include the trembling that the field gives even a free electron. Without it,
        they are those of the orbit about which the electron trembles. The speed of the trembling
        grows without bound with the band's highest frequency. So by default it is included only if
        that is at most 300 times the Bohr circle's frequency, which the default band's is not.

    Notes
    -----
    Every step compares its kick with the pull of the nucleus. Where the kick is not small, as when
    the electron passes the nucleus hardly further off than it trembles, finer steps take over.

    A run has the variable ``status``, which is 2 once the atom is ionised, 4 once it has plunged,
    and 1 if even the finer steps could not follow it. Such an atom is warned of, and is left out
    of all results. With ``until``, 16 says that this has stopped the atom, and 32 that it had no
    value. The variable ``event_time`` holds the time of any of these ends in s.

    Examples
    --------
    Without the field or the damping, an eccentric orbit keeps its energy.

    >>> import redxr
    >>> atom = redxr.Atom(damping=False)
    >>> ds = redxr.simulate(
    ...     atom,
    ...     None,
    ...     initial=atom.orbit(eccentricity=0.9),
    ...     duration=1000 * atom.period,
    ...     integrator=redxr.Kepler(steps_per_orbit=64),
    ... )
    >>> print(f"{ds.red.energy().compute().item() / atom.hartree:.9f}")
    -0.500000000
    """

    steps_per_orbit: int = 32
    jitter: bool | None = None

    label = "kepler"
    preference = 1
    lanes = lanes.LANES
    can_stop = True
    can_continue = True
    retraces = True

    def __post_init__(self) -> None:
        self._settle(
            steps_per_orbit=whole(
                "steps_per_orbit", self.steps_per_orbit, _FEWEST_STEPS, _MOST_STEPS
            ),
            jitter=None if self.jitter is None else flag("jitter", self.jitter),
        )

    def _shows_jitter(self, model: AtomModel) -> bool:
        """Return True if x and p include the trembling ξ."""
        if model.field is None or self.jitter is not None:
            return bool(model.field and self.jitter)
        return model.field.intervals[-1][1] <= _JITTER_TOP * model.system.scales.omega

    def refusal(self, model: AtomModel) -> str | None:
        if model.system.until and self._shows_jitter(model):
            return (
                "until sees the orbit without the trembling, which x and p would include in this "
                "run; give integrator=Kepler(jitter=False)"
            )
        return None

    def equation(self) -> dict[str, Any]:
        return {} if self.jitter is None else {"jitter": self.jitter}

    def parameters(self) -> dict[str, tuple[Any, str]]:
        return {"orbit_averaged": (False, "")}

    def seconds(self, model: AtomModel, duration: float, samples: int) -> float:
        life = _TYPICAL_LIFE * model.system.relaxation_time if model.field else math.inf
        steps = min(duration, life) / model.system.period * self.steps_per_orbit
        return steps * _SECONDS_A_STEP + samples * _SECONDS_A_SAMPLE

    def longest_duration(self, model: AtomModel) -> float:
        limit = _MOST_ORBITS * model.system.period
        return min(limit, model.field.longest_duration) if model.field else limit

    def warnings(self, model: AtomModel, duration: float) -> list[str]:
        found = []
        scales = model.system.scales
        if self.steps_per_orbit < _ENOUGH_STEPS and (model.field or model.system.damping):
            found.append(
                f"steps_per_orbit={self.steps_per_orbit} misses harmonics of an eccentric orbit, "
                f"and biases its drift; give at least {_ENOUGH_STEPS}"
            )
        if model.field and self._shows_jitter(model):
            speed = math.sqrt(scales.reaction * model.field.noise_variance(1)) / scales.omega
            if speed > _SMALL_TREMBLING:
                found.append(
                    f"the field makes the electron tremble at {speed:.2g} of the Bohr speed, "
                    "which jolts its start and blurs its elements; give Kepler(jitter=False)"
                )
        elif model.field:
            distance = math.sqrt(scales.reaction * model.field.noise_variance(0))
            if distance > _SMALL_TREMBLING:
                found.append(
                    f"the field makes the electron tremble by {distance:.2g} of the Bohr radius, "
                    "which x leaves out, so its start and its elements are off by as much; lower "
                    "the temperature, the spectrum or z, or give ionised_above further from 0"
                )
        return found

    def advance(
        self, problem: Problem, particles: range, times: np.ndarray, state: np.ndarray | None
    ) -> tuple[Arrays, np.ndarray]:
        model = problem.model
        ids = ids_of(particles)
        atom = model.system
        field = model.field or _NO_FIELD
        scales = model.system.scales
        states = self._initial_states(problem, particles) if state is None else state.copy()
        rough = self.steps_per_orbit < _FINE_STEPS or not self._shows_jitter(model)
        axes = atom.dimensions
        pyramid = field.pyramid(problem.seed, axes, rough=rough)
        settings = kepler.Settings(
            h=2 * math.pi / self.steps_per_orbit,
            reaction=scales.reaction if atom.damping else 0.0,
            coupling=_coupling(model),
            rate=2.0 ** field.filters(rough=rough).coarsest / scales.omega,
            ionised_above=ionised_above(model),
            plunged_below=atom.plunged_below,
            # A longer step comes further in before the next one measures again.
            max_perturbation=_MAX_PERTURBATION * min(self.steps_per_orbit / _ENOUGH_STEPS, 1.0),
            omitted_rms=_OMITTED_RMS * abs(_coupling(model)) * _fast_excess(model),
            start_time=problem.natural_start_time,
        )
        out = np.full((ids.size, times.size, 2 * axes), np.nan)
        reached = np.zeros(ids.size, int)
        block_cache = new_block_cache(pyramid, lanes.LANES)
        until = compiled_until(atom.until, scales, axes) or None
        lanes.advance_atoms(
            settings, until, pyramid, block_cache, ids, times * scales.omega, states, out, reached
        )
        out += self._jitter(problem, ids, times)
        ends = states[:, kepler.STATUS], states[:, kepler.TIME] / scales.omega
        return _si_variables(problem, ids, times, out) | event_variables(
            reached, times.size, *ends
        ), states

    def _jitter(self, problem: Problem, ids: np.ndarray, times: np.ndarray) -> Any:
        """Return the trembling to add to x and v, over (particle, time, x… v…), or else 0."""
        model = problem.model
        if not model.field or not self._shows_jitter(model):
            return 0.0
        axes = model.system.dimensions
        omega = model.system.scales.omega
        parts = [model.field.noise(problem.seed, ids, times, axes, n) / omega**n for n in (0, 1)]
        return _coupling(model) * np.concatenate(parts, axis=-1)

    def _initial_states(self, problem: Problem, particles: range) -> np.ndarray:
        """Return the kernel's first states: the starts, less any trembling in x and p."""
        atom = problem.model.system
        ids = ids_of(particles)
        states = np.zeros((ids.size, kepler.STATE_SIZE))
        start = np.concatenate(natural_starts(problem, particles), axis=1)[:, None]
        start = start - self._jitter(problem, ids, np.array([problem.start_time]))
        x, v = np.split(start[:, 0], 2, axis=1)
        states[:, kepler.Q : kepler.Q + atom.dimensions] = x
        states[:, kepler.V : kepler.V + atom.dimensions] = v
        states[:, kepler.SHARE] = 0.5
        states[:, kepler.TIME] = problem.natural_start_time
        # Any status spares the steps of an atom that ended in an earlier run.
        states[np.isnan(states).any(axis=1), kepler.STATUS] = kepler.IONISED
        if problem.history:
            self._retrace(problem, particles, states)
        return states

    def _retrace(self, problem: Problem, particles: range, states: np.ndarray) -> None:
        """Put into `states` those of the earlier run, wherever they lead to the same sample.

        Steps that began anew would meet the rough field at other times, and so take another path.
        """
        assert problem.history is not None
        model = problem.model._replace(system=problem.model.system.ended_by(None))
        history = problem.history._replace(model=model, variables=("x", "p"))
        then, retraced = self.advance(history, particles, np.array([problem.start_time]), None)
        found = problem._replace(initial=np.hstack([then["x"], then["p"]])).natural_initial()
        is_same = (abs(found - problem.natural_initial()) < _SAME_STATE).all(axis=1)
        states[is_same] = retraced[is_same]


def _coupling(model: AtomModel) -> float:
    """Return ξ over the field's noise: β with the charge's sign, or 0 without a field."""
    scales = model.system.scales
    return math.copysign(math.sqrt(scales.reaction), scales.charge) if model.field else 0.0


def _fast_excess(model: AtomModel) -> float:
    """Return the factor by which the field above Bohr's frequency exceeds the vacuum's, or 1."""
    if not model.field or model.field.is_quantum:
        return 1.0
    omega = np.geomspace(model.system.scales.omega, model.field.intervals[-1][1], 200)
    return math.sqrt(max(model.mode_energy.extended().over_zero_point(omega).max(), 1.0))


def _si_variables(problem: Problem, ids: np.ndarray, times: np.ndarray, out: np.ndarray) -> Arrays:
    """Return the variables that were asked for in SI, from x and v in Bohr's units in `out`."""
    x, v = np.split(out, 2, axis=-1)
    model = problem.model
    wanted = problem.variables
    found = {
        name: each * problem.units[name] for name, each in (("x", x), ("p", v)) if name in wanted
    }
    if {"energy", "angular_momentum"} & set(wanted):
        energy, momentum = energy_and_momentum(x, v)
        found |= {"energy": energy * model.system.hartree, "angular_momentum": momentum * HBAR}
    if "field" in wanted:
        electric = (
            model.field.electrics(problem.seed, ids, times, x.shape[-1]) if model.field else 0
        )
        found["field"] = np.where(np.isnan(x), np.nan, electric)
    return found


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
            self._settle(harmonics=None)
            return
        self._settle(harmonics=positive("harmonics", self.harmonics))
        if self.harmonics < 1:
            raise ValueError(
                f"harmonics={shown(self.harmonics)} leaves no field; give 1 or more, or field=None"
            )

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
        return _LONGEST_TAU * model.system.relaxation_time

    def refusal(self, model: AtomModel) -> str | None:
        atom = model.system
        field = model.field
        slowest = (-2 * atom.ionised_above) ** 1.5 * atom.scales.omega
        if atom.until:
            return (
                "until needs x and v, which it does not follow; use Kepler(), or end the atoms by "
                "Atom(ionised_above=, plunged_below=)"
            )
        if field and not atom.has_every_frequency(field):
            return "it takes no band; give band=None and perhaps harmonics=, or use Kepler()"
        if not model.mode_energy.is_quantum:
            return "its rates are those of spectrum='zero_point'; use Kepler()"
        if model.mode_energy.over_zero_point(slowest) > _MOST_THERMAL_FACTOR:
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
        count = np.count_nonzero(room < _FEWEST_KICKS)
        if not count:
            return []
        which = f"{count:,} of the initial states are" if room.size > 1 else "the initial state is"
        return [
            f"{which} as little as {room.min():.2g} kicks of one revolution from being lost, so "
            "that averaging misjudges when; use Kepler(), or a rounder or smaller orbit"
        ]

    def advance(
        self, problem: Problem, particles: range, times: np.ndarray, state: np.ndarray | None
    ) -> tuple[Arrays, np.ndarray]:
        atom = problem.model.system
        field = problem.model.field
        ids = ids_of(particles)
        states = _initial_averaged_states(problem, particles) if state is None else state.copy()
        harmonics = self.harmonics or math.inf
        table = (
            _rate_table(harmonics)
            if field
            else np.zeros((_TABLE_ROWS + 2, orbit_diffusion.COLUMNS))
        )
        settings = orbit_diffusion.Settings(
            noise_share=_NOISE_SHARE,
            drift_share=_DRIFT_SHARE if field else _SHARE_WITHOUT_FIELD,
            damping=float(atom.damping),
            in_space=float(atom.dimensions == 3),
            softening=_softening(harmonics),
            ionised_above=ionised_above(problem.model),
            plunged_below=atom.plunged_below,
        )
        out = np.full((ids.size, times.size, 2), np.nan)
        reached = np.zeros(ids.size, int)
        key = np.uint64(key_of(problem.seed))
        tau = times / atom.relaxation_time
        orbit_diffusion.diffuse_orbits(settings, table, key, ids, tau, states, out, reached)
        ends = (
            states[:, orbit_diffusion.STATUS],
            states[:, orbit_diffusion.TIME] * atom.relaxation_time,
        )
        elements = {"energy": out[..., 0] * atom.hartree, "angular_momentum": out[..., 1] * HBAR}
        return elements | event_variables(reached, times.size, *ends), states


def _initial_averaged_states(problem: Problem, particles: range) -> np.ndarray:
    """Return the states of orbit-averaged atoms at time 0."""
    energy, momentum = energy_and_momentum(*natural_starts(problem, particles))
    states = np.zeros((len(particles), orbit_diffusion.STATE_SIZE))
    states[:, orbit_diffusion.MOMENTUM] = momentum
    states[:, orbit_diffusion.EXCESS] = np.maximum(1 / np.sqrt(-2 * energy) - momentum, 0)
    return states


def _kicks_to_threshold(problem: Problem, harmonics: float) -> np.ndarray:
    """Return each start's distance from the nearer threshold, over one revolution's rms change."""
    atom = problem.model.system
    table = _rate_table(harmonics)
    energy, momentum = energy_and_momentum(*atom.natural_start(problem.initial))
    action = 1 / np.sqrt(-2 * energy)
    eta = momentum / action
    rows = table[np.rint(eta * _TABLE_ROWS).astype(int)]
    y = (eta**2 + _softening(harmonics)) ** -0.5
    unit = math.sqrt(atom.period / atom.relaxation_time) / action
    return np.minimum(
        (atom.ionised_above - energy)
        * action**3
        / (rows[:, orbit_diffusion.SIGMA_I] * y**4 * unit),
        (momentum - atom.plunged_below) / (rows[:, orbit_diffusion.SIGMA_L] * y * unit),
    )


def _softening(harmonics: float) -> float:
    """Return the η² below which a cutoff at so many `harmonics` stops the rates from growing."""
    return harmonics ** (-2 / 3)


def _table_row(eta: float, harmonics: float) -> list[float]:
    """Return the scaled rates at this η, in the order of the columns in `orbit_diffusion`."""
    rates = field_rates(eta, harmonics)
    y = (eta * eta + _softening(harmonics)) ** -0.5
    return [
        math.sqrt(rates.ll) / y,
        math.sqrt(rates.ww / (4 * (1 - eta))) / y**4,
        rates.wl / math.sqrt(rates.ww * rates.ll),
        math.sqrt(rates.ii) / y**4,
        rates.drift_l / y**3,
        rates.drift_i / y**8,
    ]


@lru_cache(maxsize=16)
def _rate_table(harmonics: float) -> np.ndarray:
    """Return the table of the field's scaled rates, over even steps in η.

    It is a Chebyshev fit in the angle arccos η, as some columns go as √(1 − η).
    """
    widest = math.acos(_LEAST_ETA)
    nodes = chebyshev.chebpts1(_FIT_NODES)
    rows = [_table_row(math.cos(widest * (node + 1) / 2), harmonics) for node in nodes]
    angles = np.arccos((np.arange(_TABLE_ROWS + 2) / _TABLE_ROWS).clip(_LEAST_ETA, 1))
    table = chebyshev.chebval(
        2 * angles / widest - 1, chebyshev.chebfit(nodes, rows, _FIT_NODES - 1)
    )
    # Single precision hides how a library has rounded.
    return np.ascontiguousarray(table.T.astype(np.float32), float)
