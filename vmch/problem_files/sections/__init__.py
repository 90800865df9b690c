"""The sections of a problem in YAML: `schema` declares their structure, and the others give them meaning."""
