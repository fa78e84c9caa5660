"""The controller's logic, for any board. `protocol` is importable without Amaranth."""
