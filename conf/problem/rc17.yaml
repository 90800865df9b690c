name: rc17
