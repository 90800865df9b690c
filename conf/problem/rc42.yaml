name: rc42
