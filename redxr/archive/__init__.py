"""Zarr archives: save, resume, open, check, extend and merge."""
