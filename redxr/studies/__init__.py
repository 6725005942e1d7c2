"""Whole investigations, built from simulate, the analyses and the pictures."""
