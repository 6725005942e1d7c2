"""Zarr archives. Imports run down this list.

extending, merging, saving : what a user can do with one
defaults : the band and duration that an earlier release chose for it
stored_plan : the run or the sweep that it describes
earlier_code : the proof that a Force is the one that the first release ran
first_sweeps : the runs of a sweep that the first release stored
steps, report : the order of a write; an archive's condition
opening, dataset, plain : an archive, or a store that xarray wrote, as a Dataset
plain_gaps : whether a chunk that such a store lacks was left out or lost
writing/ : the steps of a write, each of which survives a crash
format/ : the keys and bytes of an archive, and which of them are intact
storage, places/ : a folder, a URL, a zip file or a Zarr store, as keys and bytes
"""
