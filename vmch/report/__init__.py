"""From finished trials to statistics, scores, tables and plots."""
