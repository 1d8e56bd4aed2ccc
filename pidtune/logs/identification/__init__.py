"""Inertia, friction and the speed signal's lag, fitted to a logged run."""
