name: rc30
