"""Many boards as one canvas: the installation file, colour, power, and the engine that keeps it all running."""

from .installation import Installation

__all__ = ["Installation"]
