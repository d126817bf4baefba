"""What to do about each cause of a refusal. The page and `send` both say it."""

from monitor.ingest.refusal import Cause

_MENDS = {
    Cause.UNREADABLE: "Send one JSON object for each record, or state the topic's format under "
    "[topic.NAME].",
    Cause.NOT_A_NUMBER: 'Send a number there, or change "value". Leave out a missing value.',
    Cause.NON_FINITE: 'Leave out such values, or filter them with "where".',
    Cause.OUT_OF_RANGE: 'Check the units at the source, or choose a "test" that takes such values.',
    Cause.BAD_KEY: 'Give every record a short text or a number in each field of "by" and "each".',
    Cause.BAD_TIME: 'Mend the time at the source, and check that "time" names the right field.',
    Cause.TOO_MANY_STREAMS: 'Raise "max_streams". Under "watch" a reload is enough, and '
    '"expire_after" frees the places of streams that have ended. Otherwise it takes a new '
    '"revision".',
    Cause.TOO_MANY_INSTANCES: 'Raise "max_instances", and reload.',
    Cause.LATE: 'Send records in time order, or raise "lateness".',
    Cause.DESIGN_CONFLICT: "Give every instance the same configuration.",
}


def mend_for(cause: str) -> str:
    """A newer instance may know of more causes."""
    return next((mend for known, mend in _MENDS.items() if known == cause), "")
