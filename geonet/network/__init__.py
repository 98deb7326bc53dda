"""Layers in, one priced `Network` out: noding, drops, contacts with plant, and costs."""
