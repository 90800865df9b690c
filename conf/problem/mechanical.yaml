name: mechanical
