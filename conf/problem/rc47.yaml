name: rc47
