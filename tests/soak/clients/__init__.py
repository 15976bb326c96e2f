"""What uses the bridge during a campaign, and notes what it is told."""
