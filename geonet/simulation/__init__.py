"""A network model at work: load flow by power-grid-model, and hydraulics by EPANET."""
