name: rc40
