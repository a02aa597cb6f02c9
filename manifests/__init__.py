"""The manifests that ship with Macaw, one YAML file per model."""
