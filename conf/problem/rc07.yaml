name: rc07
