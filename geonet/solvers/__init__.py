"""Graph algorithms: arrays in, `Result` out. No geometry, no tables, no files."""
