"""What is simulated: the oscillator, its forces, the vacuum field, and where they are valid."""
