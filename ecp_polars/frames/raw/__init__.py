"""Raw rows, which `bucket` gathers into periods. `request.py` lists the stages.

rows -> a summary of each bucket -> a series for each measure -> changes -> the slices behind them
"""
