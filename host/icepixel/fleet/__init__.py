"""A worker for each board, which watches it, heals it and finds its strips."""
