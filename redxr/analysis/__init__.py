"""Functions from Dataset to Dataset. They are lazy, and never integrate."""
