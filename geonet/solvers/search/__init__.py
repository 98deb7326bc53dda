"""Searches that propose designs. Only `evaluate` says what those are worth."""
