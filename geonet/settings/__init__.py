"""What the user asks for: options, configs and presets."""
