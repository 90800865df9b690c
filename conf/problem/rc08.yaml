name: rc08
