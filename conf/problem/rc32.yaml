name: rc32
