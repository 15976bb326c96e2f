"""What runs the bridge in a plant, and what watches it. No part of the installed package."""
