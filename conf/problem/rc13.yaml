name: rc13
