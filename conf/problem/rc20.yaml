name: rc20
