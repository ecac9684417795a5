"""What a series of reports says about now and what comes next: Rt, nowcasts and forecasts."""
