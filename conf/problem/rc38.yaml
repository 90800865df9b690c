name: rc38
