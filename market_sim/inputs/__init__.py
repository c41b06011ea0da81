"""Text -> checked objects: YAML, CSV, market files and scenarios."""
