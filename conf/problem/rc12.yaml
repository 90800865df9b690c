name: rc12
