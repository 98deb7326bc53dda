"""Expanding search: the order of building that reaches weight soonest (Hermans et al.)."""
