"""The commands that read stored studies: `report`, `export`, `score`, `diff`, and the end of a tuning."""
