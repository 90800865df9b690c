name: rc22
