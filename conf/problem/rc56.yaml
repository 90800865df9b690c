name: rc56
