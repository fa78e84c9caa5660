"""The running server: the mixer, file players and patterns."""
