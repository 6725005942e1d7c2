"""The random fields that drive a system: their base classes, and a file or folder for each."""
