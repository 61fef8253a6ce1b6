"""Stages in a row, with bounded queues that block after service (Krishnamurthy and Chamberlain, 2008)."""
