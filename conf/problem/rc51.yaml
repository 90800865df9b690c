name: rc51
