"""The counts that will stand when all reports are in."""
