"""The one model of a design: its problem, its objective, and what a design costs and breaks."""
