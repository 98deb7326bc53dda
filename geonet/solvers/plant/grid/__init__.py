"""Work on a power grid, under a full load flow. All figures are per unit of 1 kVA."""
