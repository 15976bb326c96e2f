"""What Home Assistant needs besides the ordinary topics."""
