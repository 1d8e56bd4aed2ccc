"""Recordings of a real drive: reading them, fitting the mechanics to them, and comparing them with the model."""
