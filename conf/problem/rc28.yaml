name: rc28
