"""The analyses that only an oscillator has."""
