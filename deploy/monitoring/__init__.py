"""The one source of the files in helm/monitoring. `python -m deploy.monitoring` writes them."""
