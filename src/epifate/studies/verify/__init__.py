"""Every answer of theory, tested against simulation."""
