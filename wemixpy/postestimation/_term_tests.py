"""statsmodels' table of tests, apart so that statsmodels is imported only when it is needed."""

from statsmodels.stats.contrast import WaldTestResults


class TermTests(WaldTestResults):
    """statsmodels' `WaldTestResults`, which also shows its table at a prompt and in a notebook."""

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return self.summary_frame().to_html(notebook=True)
