name: rc53
