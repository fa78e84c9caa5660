"""`sim://`: the real gateware, compiled by Verilator."""
