name: rc33
