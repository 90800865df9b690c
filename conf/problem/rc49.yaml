name: rc49
