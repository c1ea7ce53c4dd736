"""The take step for a batch's ordinary readings, compiled. It edits live records as they are packed.

An ordinary reading is the next of its meter's open day but not the last, is plausible, and meets no episode,
silence, dispatch or reading kept aside. A meter with any other is left to `take_readings`, which also
defines the result: a property test holds the two to the same bytes.
"""
