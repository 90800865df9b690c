name: livestock
