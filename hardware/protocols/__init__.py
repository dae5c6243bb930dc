"""The byte formats of other programs: Heimdall and GNU Radio."""
