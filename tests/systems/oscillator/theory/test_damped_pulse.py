"""The quantum reference for a damped oscillator in a pulse, against independent answers."""

import numpy as np
import pytest
from scipy.constants import c
from scipy.integrate import solve_ivp

import redxr
from redxr.systems.oscillator.theory.master_equation import energy_after_pulse
from tests.support.helpers import HBAR, OMEGA, OSC

END = 1e-13


def pulsed(ratio, amplitude=1.5e-9, **options):
    pulse = redxr.Pulse(omega=ratio * OMEGA, amplitude=amplitude)
    return redxr.Oscillator(forces=[pulse], **options)


def quanta(system):
    return energy_after_pulse(system, END) / (HBAR * OMEGA) - system.dimensions / 2


@pytest.mark.parametrize("ratio", [1, 2, 3])
def test_without_damping_it_is_the_schroedinger_equation(ratio):
    system = pulsed(ratio, damping=False)
    expected = redxr.theory.evolve(system, END).energy[0]
    assert energy_after_pulse(system, END) / expected == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize("ratio", [1, 2, 3])
def test_a_weak_pulse_in_three_dimensions_follows_perturbation_theory(ratio):
    # One quantum goes along the polarisation, and the recoil gives the others along the travel.
    system = pulsed(ratio, amplitude=3e-11, damping=False, dimensions=3)
    recoil = (ratio * OMEGA / c * OSC.sigma_x) ** 2
    poisson = np.exp(-recoil) * recoil ** (ratio - 1) / [1, 1, 2][ratio - 1]
    area = OSC.charge * 3e-11 * OSC.sigma_p / (OSC.mass * HBAR) * np.sqrt(np.pi) * 1e-14 / 2
    assert quanta(system) == pytest.approx(ratio * area**2 * poisson, rel=2e-3)


def test_a_resonant_pulse_and_damping_move_the_state_as_they_move_a_classical_charge():
    # Light that travels along z is uniform along x, and leaves a coherent state.
    system = redxr.Oscillator(forces=[redxr.Pulse(omega=OMEGA, angle=0)])
    push = OSC.charge * 1.5e-9 * OSC.sigma_p / (OSC.mass * HBAR) / 2 * 1e-14
    decay = OSC.linewidth * 1e-14 / 2

    def slope(time, amplitude):
        return push * np.exp(-(time**2)) - decay * amplitude

    amplitude = solve_ivp(slope, (-5, 5), [0], rtol=1e-8, max_step=0.5).y[0, -1]
    assert quanta(system) == pytest.approx(amplitude**2, rel=1e-3)


def test_what_it_cannot_follow_is_refused():
    with pytest.raises(ValueError, match="whole pulse"):
        energy_after_pulse(pulsed(1), END / 2)
    with pytest.raises(ValueError, match="weaker"):
        energy_after_pulse(pulsed(1, amplitude=1.5e-8), END)
