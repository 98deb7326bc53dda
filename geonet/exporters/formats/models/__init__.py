"""A calculated network for a simulator: in the user's own file, or else in an empty one."""
