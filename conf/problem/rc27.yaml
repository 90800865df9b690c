name: rc27
