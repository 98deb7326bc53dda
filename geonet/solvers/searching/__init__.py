"""The fewest searchers that find a fault or an intruder (Taşkın and Smith)."""
