name: c26
dimension: 30
