"""Whether an archive's band is what an earlier release, or another machine, chose."""

from contextlib import suppress

import numpy as np

from redxr.fields.bands import Band
from redxr.systems.model import AnyModel
from redxr.systems.oscillator.band_planning import (
    ANY_SHARE,
    HARMONIC_SHARE,
    LINEWIDTHS,
    complete,
    estimated,
)
from redxr.systems.oscillator.estimate import estimate_in
from redxr.systems.oscillator.measuring import survey_in


def _same(first: Band, second: Band) -> bool:
    # A root finder's last digits differ between machines and releases.
    return len(first) == len(second) and np.allclose(first, second, rtol=1e-6)


def succeeds(model: AnyModel, stored: AnyModel) -> bool:
    """For ``band=None``, and for ``band=system.band(harmonics=True)``."""
    assert model.field is not None
    assert stored.field is not None
    then = stored.field.intervals
    if not (well := model.profile.measured):
        return False  # a spring's band has a closed form, which never changes
    estimate = estimate_in(model.system, model.field)
    if stored.profile.measured:
        if not well.has_default_band or stored.profile.measured.has_default_band:
            return well.has_default_band
        # Release 0.2.0 did not mark a ContinuousField's default band of several intervals as such.
        survey = survey_in(model.system, model.field, stored.profile.measured.start)
        return _same(then, complete(estimate, survey, LINEWIDTHS, HARMONIC_SHARE).band)
    with suppress(ValueError):
        if well.has_default_band and _same(then, estimated(estimate, LINEWIDTHS, HARMONIC_SHARE)):
            return True
        asked = complete(estimate, survey_in(model.system, model.field), LINEWIDTHS, ANY_SHARE)
        return model.field.band_plan == (asked.band, None) and _same(
            then, estimated(estimate, LINEWIDTHS, ANY_SHARE)
        )
    return False
