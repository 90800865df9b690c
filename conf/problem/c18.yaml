name: c18
dimension: 30
