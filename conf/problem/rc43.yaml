name: rc43
