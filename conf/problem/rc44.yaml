name: rc44
