name: rc34
