"""Forces beside the spring, one file each."""

from redxr.physics.forces.custom import Force
from redxr.physics.forces.drive import Drive
from redxr.physics.forces.magnetic import MagneticField
from redxr.physics.forces.modulation import Modulation
from redxr.physics.forces.pulse import Pulse
from redxr.physics.forces.quartic import Quartic

__all__ = ["Drive", "Force", "MagneticField", "Modulation", "Pulse", "Quartic"]

BUILT_IN = (Drive, MagneticField, Modulation, Pulse, Quartic)  # those that a run file can name
