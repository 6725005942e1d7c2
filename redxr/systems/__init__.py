"""The physical systems, each in a folder with its integrators, theory, analyses and pictures.

They are `oscillator`, `atom` and `beam`. The base classes that they share are in `redxr.model`.
"""
