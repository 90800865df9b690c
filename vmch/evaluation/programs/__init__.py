"""External programs: filling their templates, running them, and reading numbers from what they print."""
