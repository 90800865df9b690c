name: rc26
