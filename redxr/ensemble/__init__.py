"""Runs as lazy Datasets: their description, chunks, task graph and schema.

`simulate` checks a user's arguments, with `starts` and `times`, and makes a `run.Run`. `graph`
turns that into a lazy Dataset, which carries its `metadata`. `sweep`, `sweep_points` and `plan` do
the same for several runs. `dataset` and `si` read a Dataset back for the analyses, and
`continuation` for a run that goes on from its `last_sample`.
"""
