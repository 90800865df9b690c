# For quick ablations: problems of every family, with equalities, integers, kinks or many local optima.
name: [rc05, rc06, rc07, rc11, rc14, rc16, rc18, rc22, rc23, rc24, rc26, rc41, rc44, rc45, rc48, rc56]
