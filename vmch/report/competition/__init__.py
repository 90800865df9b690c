"""The competitions' result files and rules. Nothing here knows of a store or a study."""
