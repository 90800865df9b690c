name: rc35
