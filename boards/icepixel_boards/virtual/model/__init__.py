"""`model://`: the gateware's behaviour packet by packet and job by job, in real time."""
