"""What was recorded on a real drive: reading it, fitting the mechanics to it, and laying it over the model."""
