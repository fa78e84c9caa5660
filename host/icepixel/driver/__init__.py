"""Chips, pixels, scripts and the job queue: all that plain strips need."""
