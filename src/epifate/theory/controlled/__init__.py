"""An `Epidemic` on the calendar: under control that changes, with importation and outcomes."""
