"""Making a job from a drive's saved configuration."""
