"""The command line: arguments, run files and printed tables."""
