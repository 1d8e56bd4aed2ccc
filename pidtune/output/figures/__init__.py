"""Figures, drawn on a Matplotlib `Figure` that the caller owns. Nothing here loads pyplot."""
