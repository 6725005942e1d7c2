"""An oscillator's compiled loops, in units of ħ = m = ω₀ = 1."""
