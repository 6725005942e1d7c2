"""The contracts that every system and integrator fulfils."""
