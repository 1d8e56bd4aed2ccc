"""Logs and measured responses, read as tools save them."""
