"""Finding the grid and the step with which a wave packet's results have converged."""

import math

import numpy as np

from redxr.systems.oscillator.motion import linear_motion
from redxr.systems.oscillator.system import Oscillator
from redxr.systems.results import NotCoveredError
from redxr.theory.light import recoil_of
from redxr.theory.packet_grid import Leak, PacketGrid, Setting, depends_on_time
from redxr.theory.packet_spectrum import follow_by_spectrum, has_spectrum
from redxr.theory.packet_splitting import follow_in_steps
from redxr.theory.packet_start import Start, start_of

_TOLERANCE = 1e-3  # between two passes; the finer one is returned, and is several times better
_FIRST_STEP = 0.8  # in radians of the fastest motion known
_GROWTH = 1.5  # of an axis, or of its top momentum
_LATER = 1.1  # a leak that half the step delays by this factor was the steps' own doing
_MOST_POINTS = 2**18
# Steps × points in one pass, which take about a minute. A step's overhead is worth 1000 points.
_MOST_WORK, _OVERHEAD = 2e8, 1000


def follow_in_well(
    system: Oscillator, x0: np.ndarray, p0: np.ndarray, times: np.ndarray, fastest: float
) -> np.ndarray:
    """A row of `Evolution`'s values for each time, in natural units.

    `fastest` is the highest frequency with which a force changes.
    """
    start = start_of(system, x0, p0)
    own = (start.top_momentum / start.half_width).max() + abs(linear_motion(system).gyration)
    ends = start.centre - start.half_width, start.centre + start.half_width
    # A grid that is too coarse for a lattice would see another one, and might agree with the next.
    top = start.top_momentum + recoil_of(system) * (np.arange(system.dimensions) == 0)
    setting = Setting(*ends, top, _FIRST_STEP / max(fastest, own))
    # A potential that jumps at an undeclared time can make two passes agree by chance.
    halvings = 2 if depends_on_time(system) else 1
    rows, setting = _contained(system, start, setting, times)
    agreed = 0
    while True:
        if has_spectrum(PacketGrid(system, start, setting)):
            agreed = halvings  # it takes no steps
        if agreed < halvings:
            setting = setting._replace(step=setting.step / 2)
        else:
            setting = setting._replace(top_momentum=setting.top_momentum * _GROWTH)
        finer, setting = _contained(system, start, setting, times)
        agreed = agreed + 1 if _agree(rows, finer) else 0
        if agreed > halvings:
            return finer[:, :-1]
        rows = finer


def _agree(rows: np.ndarray, finer: np.ndarray) -> bool:
    sizes = finer[:, [1, 1, 3, 3, 5]]  # the widths and the kinetic energy
    return bool((abs(rows - finer)[:, :-1] < _TOLERANCE * sizes).all())


def _contained(
    system: Oscillator, start: Start, setting: Setting, times: np.ndarray
) -> tuple[np.ndarray, Setting]:
    """One pass, on a grid that has grown until it holds the packet."""
    found = _one_pass(system, start, setting, times)
    while isinstance(found, Leak):
        if found.momentum.any() and not has_spectrum(PacketGrid(system, start, setting)):
            # At a kink, long steps feed the high momenta, and a finer grid would only feed more.
            shorter = setting._replace(step=setting.step / 2)
            again = _one_pass(system, start, shorter, times)
            if not isinstance(again, Leak) or again.time > _LATER * found.time:
                found, setting = again, shorter
                continue
        setting = _grown(setting, found)
        found = _one_pass(system, start, setting, times)
    return found, setting


def _one_pass(
    system: Oscillator, start: Start, setting: Setting, times: np.ndarray
) -> np.ndarray | Leak:
    points = math.prod(setting.shape())
    if points <= _MOST_POINTS:
        if has_spectrum(grid := PacketGrid(system, start, setting)):
            return follow_by_spectrum(grid, times)
        if times[-1] / setting.step * (points + _OVERHEAD) <= _MOST_WORK:
            return follow_in_steps(grid, times)
    raise NotCoveredError(
        "the state outgrows the largest grid, or needs too many steps to converge; "
        "weaken or smooth the forces, or shorten times"
    )


def _grown(setting: Setting, leak: Leak) -> Setting:
    more = (_GROWTH - 1) * (setting.high - setting.low)
    return Setting(
        setting.low - more * leak.low,
        setting.high + more * leak.high,
        setting.top_momentum * np.where(leak.momentum, _GROWTH, 1),
        setting.step / (_GROWTH if leak.momentum.any() else 1),
    )
