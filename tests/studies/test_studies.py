"""The numbers in the rows of a study."""

from itertools import combinations

import numpy as np
import pytest
from matplotlib.transforms import Affine2D
from scipy import stats

import redxr
from redxr.studies import quantum
from redxr.studies.findings import Finding, Study, chosen
from redxr.studies.quantum import boundaries, common, hydrogen, linear, spin
from tests.support.cli import command
from tests.support.helpers import HBAR


def test_the_allowance_for_the_band_is_the_lorentzians_tails():
    # The paper's N modes share the band's volume, and stand only N − 1 gaps across it.
    missing = 1 - 2 / np.pi * np.arctan(220) + 1 / common.FIELD.n_modes
    assert common.band_tails() == pytest.approx(missing, rel=0.03)


def test_the_landau_level_is_tabulated_in_the_units_that_its_rows_name():
    study = Study(quick=True, seed=1)
    study.size = lambda full: 200
    linear.landau_level(study)
    rows = {row.observable: row for row in study.findings}
    for observable, expected in (("⟨E⟩ / ħω_L", 1), ("moment / μ_B", -1)):
        row = rows[observable]
        assert row.reference == pytest.approx(expected)
        assert abs(row.value - expected) < 4 * row.error < 0.6


@pytest.mark.parametrize(
    ("value", "others", "verdict"),
    [
        (0.90, {"allowances": (-0.08,)}, "yes"),
        (1.10, {"allowances": (-0.08,)}, "NO"),
        (1.10, {"allowances": (-0.08, 0.08)}, "yes"),
        (0.90, {"is_artefact": True}, "artefact"),
        (0.99, {"is_artefact": True, "without": 1.0}, "undecided"),
        (1.00, {"is_built_in": True}, "built in"),
        (0.90, {"is_built_in": True}, "NO"),
        (1.00, {"without": 0.97}, "undecided"),
        (1.00, {"without": 0.9}, "yes"),
        (1.00, {"without": 0.9, "allowances": (-0.08,)}, "undecided"),
        (1.02, {"classical": 1.03}, "undecided"),
        (1.02, {"classical": 1.001}, "yes"),
        (1.05, {"classical": 1.03}, "NO"),
    ],
)
def test_a_verdict_counts_allowances_one_way_and_knows_what_it_cannot_see(value, others, verdict):
    assert Finding("", "", value, 0.01, 1, **others).verdict == verdict


def test_the_microcanonical_start_has_one_energy_and_an_even_spread_of_l_squared():
    atom = redxr.Atom()
    x0, p0 = hydrogen.microcanonical_start(atom, 2000, seed=1)
    x, v = x0 / atom.bohr_radius, p0 * atom.bohr_radius / HBAR
    np.testing.assert_allclose((v**2).sum(axis=1) / 2 - 1 / np.linalg.norm(x, axis=1), -0.5)
    squares = (np.cross(x, v) ** 2).sum(axis=1)
    assert squares.min() >= 0.01
    assert stats.kstest(squares, stats.uniform(0.01, 0.99).cdf).pvalue > 1e-3


def test_the_median_life_counts_survivors_and_has_the_error_of_its_scatter():
    lives = np.random.default_rng(1).exponential(size=(400, 900))
    medians, errors = np.transpose(
        [hydrogen.median_life(np.where(a < 1, a, np.nan)) for a in lives]
    )
    # For an exponential, the median is ln 2 and its standard error is 1/√n.
    assert abs(medians.mean() - np.log(2)) < 4 / 30 / 20
    assert errors.mean() == pytest.approx(1 / 30, rel=0.04)


def test_a_magnet_gives_a_smear_after_a_short_flight_and_one_spot_after_a_real_one():
    study = Study(quick=True, seed=1)
    study.size = lambda full: max(full // 100, 16)
    spin.stern_gerlach(study)
    short, _, real = (row for row in study.findings if row.observable == "share within ±ħ/4")
    assert abs(short.value - (1 - np.exp(-0.5))) < 4 * short.error
    assert (short.verdict, real.value, real.verdict) == ("NO", 1, "yes")
    assert (study.findings[-1].value, study.findings[-1].verdict) == (0, "NO")


def test_subjects_are_chosen_by_their_released_names():
    released = "driven linear nonlinear beyond_dipole hydrogen mirrors slits spin cat dipoles"
    assert chosen(quantum.SUBJECTS, released.split()) == chosen(quantum.SUBJECTS)
    expected = [quantum.hydrogen.ground_state, quantum.cat.fringes]
    for only in (["cat", "hydrogen", "cat"], ["Cat, hydrogen"], "hydrogen,cat"):
        assert chosen(quantum.SUBJECTS, only) == expected


def test_compare_runs_only_what_is_asked_for(tmp_path, monkeypatch):
    monkeypatch.setattr(Study, "size", lambda self, full: 200)
    words = ["compare", "--out", str(tmp_path / "out"), "--only"]
    refused = command(*words, "spn", code=1)
    assert not list(tmp_path.iterdir())
    assert "did you mean 'spin'" in refused.output
    few = {"linear": [linear.temperature], "spin": [quantum.spin.canonical_momentum]}
    monkeypatch.setattr(quantum, "SUBJECTS", few)
    output = command(*words, "spin").output
    assert "canonical" in output
    assert "kT" not in output


@pytest.mark.parametrize("count", [3, 21])
def test_further_panels_come_in_reading_order_and_neither_cover_nor_squeeze_the_others(count):
    def in_inches(ax):
        return (
            ax.get_subplotspec()
            .get_position(figure)
            .transformed(Affine2D().scale(*figure.get_size_inches()))
        )

    study = Study(quick=True, seed=1)
    axes = [common.panel(study, "first")]
    figure = study.figures["comparison"]
    alone = in_inches(axes[0])
    figure.colorbar(axes[0].imshow([[0]]))
    axes += [common.panel(study, "") for _ in range(count - 1)]
    boxes = [in_inches(ax) for ax in axes]
    assert boxes == sorted(boxes, key=lambda box: (-box.y0, box.x0))
    assert not any(first.overlaps(second) for first, second in combinations(boxes, 2))
    assert all((box.size > 0.7 * alone.size).all() for box in boxes)


def test_the_comparison_finds_no_fringes_behind_slits():
    study = Study(quick=True, seed=1)
    study.size = lambda full: 1000
    boundaries.double_slit(study)
    assert [row.verdict for row in study.findings] == ["NO"] * 4
    central = study.findings[1]
    assert (central.value, central.reference) == pytest.approx((1, 0.23), abs=0.005)


def test_the_comparison_beside_mirrors_has_a_row_for_energy_width_and_shift():
    found = Study(quick=True, seed=1)
    boundaries.purcell_effect(found)
    assert [row.verdict for row in found.findings] == ["yes", "built in", "built in"] * 3
    references = [row.reference for row in found.findings[:3]]
    assert references == pytest.approx([0.5, 0.18955, -0.63110], abs=1e-5)
