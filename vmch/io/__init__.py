"""Files and text as people and systems have them. Nothing here knows of optimisation."""
