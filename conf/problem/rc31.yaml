name: rc31
