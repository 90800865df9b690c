name: rc21
