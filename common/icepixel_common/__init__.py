"""What the host and the boards both need: the base of all errors, and the reader of users' files."""
