"""Every figure and claim of Huang and Batelaan, J. Comput. Methods Phys. 2013, 308538."""

from redxr.studies.findings import Subjects
from redxr.studies.paper import ensembles, trajectories

SUBJECTS: Subjects = {
    "paper": [
        trajectories.isotropy,
        trajectories.one_trajectory,
        trajectories.many_trajectories,
        ensembles.distributions,
        ensembles.damping,
        ensembles.workers,
        ensembles.convergence,
        trajectories.beat,
    ]
}
