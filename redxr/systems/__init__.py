"""The physical systems, each in a folder with its integrators, theory, analyses and pictures.

They are `oscillator`, `atom`, `beam` and `dipoles`. Their base classes are in `redxr.model`.
"""
