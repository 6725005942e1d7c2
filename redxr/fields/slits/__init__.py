"""The vacuum around one or two slits in a thin conductor."""
