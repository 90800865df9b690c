name: rc48
