name: rc14
