"""Matplotlib pictures. Matplotlib is imported on first use."""
