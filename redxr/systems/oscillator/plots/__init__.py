"""The pictures that only an oscillator has."""
