"""Questions put to fitted models: views, the days ahead, news and scenarios.

All are answered from one distribution, the `path`, so that they cannot disagree.
"""
