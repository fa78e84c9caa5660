"""Boards without hardware: `sim://`, `model://` and the strips that both drive."""
