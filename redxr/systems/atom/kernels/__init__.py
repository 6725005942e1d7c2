"""An atom's compiled loops, in Bohr's units."""
