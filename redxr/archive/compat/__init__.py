"""All that reads an archive of format version 1, which release 0.1.0 wrote."""
