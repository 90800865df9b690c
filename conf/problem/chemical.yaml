name: chemical
