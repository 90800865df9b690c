name: rc19
