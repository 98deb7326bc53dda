"""`protect --hold-limits`: rings, and the sizes at which the limits hold after any one failure."""
