"""Device profiles and example sites, as YAML files."""
