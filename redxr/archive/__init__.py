"""Zarr archives. Imports run down this list, as the contract in pyproject.toml states exactly.

extending, merging, saving : what a user can do with an archive
steps : the order of a write's steps
opening, plain : an archive, or a store that xarray wrote, as a Dataset
writing/ : the steps of a write, each of which survives a crash
format/ : the keys and bytes of an archive, and which of them are intact
storage, stores : a folder, a URL, a zip file or a Zarr store, as keys and bytes

Beside these, compat/ reads and upgrades the archives of release 0.1.0.

The files share these terms:

manifest : the file that says what the finished archive holds
layout : the Zarr metadata and the coordinates
block : some particles of a run at some times, with a chunk for each variable
derived Dataset : one that is not exactly a run or a sweep, such as a slice of one
piece : what one task writes, which is a block or one chunk of a derived Dataset
place : the indices of a piece among the chunks (but `Storage.place` is the folder or store)
record : the file that says that a piece is finished, and holds the integrator's state at its end
seal : a hash in a record, which ties a chunk's checksum to its place and its lineage
lineage : a hash of the archive's first identity and chunks, which stays when the run is extended
stamp : a random token that changes when the archive is replaced
lease : a file that gives one process the right to write
"""
