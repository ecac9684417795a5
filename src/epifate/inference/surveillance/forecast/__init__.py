"""Future counts, drawn from a renewal process whose reproduction number drifts."""
