name: rc11
