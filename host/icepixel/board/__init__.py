"""One board and its strips, as programs see them."""

from .board import Board, BoardStatus, open
from .gen2_calls import EnumerationEntry, Gen2Calls
from .strip import Strip

__all__ = ["Board", "BoardStatus", "EnumerationEntry", "Gen2Calls", "Strip", "open"]
