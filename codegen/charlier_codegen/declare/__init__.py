"""Text to declaration: parses and checks a model as a user writes it."""
