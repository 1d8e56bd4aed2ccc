"""The job as a form, built from its schema."""
