name: rc18
