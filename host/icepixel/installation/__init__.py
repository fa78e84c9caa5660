"""Many boards as one canvas: the loop that joins the plan, the rendering and the fleet."""

from .installation import Installation

__all__ = ["Installation"]
