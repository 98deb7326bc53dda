"""Whatever `--plant` names, as layers for routing or as a model for calculating."""
