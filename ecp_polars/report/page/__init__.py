"""The HTML report: one file that needs no network.

`document.py` lists the stages. The list is plain HTML, and so can be read without scripts. The
scripts add the timeline, the filters and the charts.
"""
