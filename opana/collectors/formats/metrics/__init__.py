"""Readers of sampled metrics (sysstat, perfmon, CloudWatch, Grafana), and of tables typed by hand."""
