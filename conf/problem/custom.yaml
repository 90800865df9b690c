name: custom
file: null  # a .yaml or .py file
