"""Strips as their datasheets describe them. They get nothing but the wire, and share no table with the driver.

edges → symbols → reader → messages → strips, with `Cable` joining them for one port. Times are in ns.
"""
