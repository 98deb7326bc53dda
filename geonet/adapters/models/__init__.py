"""Other programs' network models, each read into the one `NetworkModel`."""
