"""What the bits of the `status` variable mean to a user."""

from collections.abc import Mapping

from redxr.kernels.state import COARSE_STEP, DIVERGED, LEFT_BAND

NAMES = {DIVERGED: "diverged", LEFT_BAND: "left_band", COARSE_STEP: "coarse_step"}

# Any band is left now and then by the energy's tail; only a real share of samples matters.
_TOLERATED = {DIVERGED: 0.0, LEFT_BAND: 0.01, COARSE_STEP: 0.001}
_CONCERNS = {
    DIVERGED: "diverged, and are NaN from then on: weaken the force or shorten the step",
    LEFT_BAND: "have left the band, so the field no longer balances their radiation: "
    "give VacuumField a wider band",
    COARSE_STEP: "move so fast that the step is too coarse: raise Stepper(steps_per_period=)",
}


def concerns(shares: Mapping[int, float]) -> dict[int, str]:
    """What to say of each bit that is set in too large a share of the samples."""
    return {bit: _CONCERNS[bit] for bit, share in shares.items() if share > _TOLERATED[bit]}
