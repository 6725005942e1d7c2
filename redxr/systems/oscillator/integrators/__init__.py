"""An oscillator's integrators: `Exact`, `Stepper` and `CashKarp`."""
