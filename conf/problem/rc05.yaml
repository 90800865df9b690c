name: rc05
