"""What quantum mechanics and the classical theory predict for an oscillator."""
