"""A real log laid over what the model does on the same set point."""
