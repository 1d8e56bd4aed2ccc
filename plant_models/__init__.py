"""Permanent-magnet synchronous motors: parameters, models and a catalogue."""

from plant_models.catalogue import CatalogueMotor, catalogue, find_motor
from plant_models.dq import dq_derivatives
from plant_models.linear import state_space
from plant_models.parameters import MotorParameters

__all__ = ["CatalogueMotor", "MotorParameters", "catalogue", "dq_derivatives", "find_motor", "state_space"]
