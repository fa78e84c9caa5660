"""What `make bench` runs. Unlike the tests, these time the host."""
