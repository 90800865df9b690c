name: rc09
