"""Numba code on plain arrays, in natural units (ħ = m = reference frequency = 1)."""
