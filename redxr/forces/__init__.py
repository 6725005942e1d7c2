"""Forces beside the spring, one file each."""

from redxr.forces.drive import Drive
from redxr.forces.magnetic import MagneticField
from redxr.forces.modulation import Modulation
from redxr.forces.pulse import Pulse
from redxr.forces.quartic import Quartic
from redxr.forces.standing_wave import StandingWave
from redxr.forces.user.force import Force, Table

__all__ = ["Drive", "Force", "MagneticField", "Modulation", "Pulse", "Quartic", "StandingWave"]

# The forces that a run file can name.
BUILT_IN = (Drive, MagneticField, Modulation, Pulse, Quartic, StandingWave, Table)
