"""Wraps, reboots, late stamps and arrival times, and the thresholds that every clock shares."""

# A stamp further behind than this is no late packet: it is a stray, or the clock has started again.
LATE_LIMIT_S = 0.25
# How far one MAVLink message's stamp may lie behind another's, and keep its own time.
REORDER_S = 0.2
# A counter that falls has wrapped if that makes a gap no longer than this.
WRAP_GAP_S = 10.0
# A stamp with no neighbour to vouch for it is believed up to this far from the rest.
UNVOUCHED_S = 60.0
# Rows that arrive this much later than they were due are no jitter: the link has paused.
PAUSE_S = 0.5
# A link may stall and then catch up. Where no stamp can tell that from a loss, a pause this long is a loss.
OUTAGE_S = 2.0

# A log's messages interleave. One this near to the log's present needs no witness; it is also the pause
# put in at a reboot.
NEAR_S = 1.0
# A slow message may be written to a log this long after it was stamped.
OLDEST_S = 10.0

# A sender that restarts comes back from another port. It is taken up after this much silence.
HANDOVER_S = 2.0
