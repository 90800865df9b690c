name: rc06
