name: rc36
