# The public names. lazy_loader reads this file, and so do type checkers and editors.

from . import theory as theory
from .archive.extending import extend as extend
from .archive.extending import rebuild as rebuild
from .archive.merging import merge as merge
from .archive.opening import open_zarr as open_zarr
from .arrays import from_arrays as from_arrays
from .core.errors import ArchiveError as ArchiveError
from .core.errors import ValidityWarning as ValidityWarning
from .core.progress import progress_bar as progress_bar
from .ensemble.simulate import simulate as simulate
from .ensemble.sweep import sweep as sweep
from .fields.continuous.field import ContinuousField as ContinuousField
from .fields.mirrors import Cavity as Cavity
from .fields.mirrors import Mirror as Mirror
from .fields.plane_waves.vacuum import VacuumField as VacuumField
from .fields.slits.description import Slits as Slits
from .forces import Drive as Drive
from .forces import Force as Force
from .forces import MagneticField as MagneticField
from .forces import Modulation as Modulation
from .forces import Pulse as Pulse
from .forces import Quartic as Quartic
from .forces import StandingWave as StandingWave
from .studies.batches import run_until as run_until
from .systems.atom.integrators import Kepler as Kepler
from .systems.atom.integrators import OrbitAveraged as OrbitAveraged
from .systems.atom.system import Atom as Atom
from .systems.beam.integrators import FirstOrder as FirstOrder
from .systems.beam.integrators import Trajectories as Trajectories
from .systems.beam.system import Beam as Beam
from .systems.dipoles.integrators import ExactDipoles as ExactDipoles
from .systems.dipoles.system import Dipoles as Dipoles
from .systems.oscillator.integrators.cash_karp import CashKarp as CashKarp
from .systems.oscillator.integrators.exact import Exact as Exact
from .systems.oscillator.integrators.stepper import Stepper as Stepper
from .systems.oscillator.system import Oscillator as Oscillator
from .tables.table import table as table

__version__: str

def _blank(name: str) -> object: ...
