"""Runs as lazy Datasets: their description, chunks, task graph and schema."""
