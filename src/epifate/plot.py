"""Charts. Each takes `ax=`, and returns the Matplotlib Axes that it drew on."""
