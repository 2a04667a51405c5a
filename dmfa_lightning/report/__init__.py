"""The figures and the page that describe a finished run."""

from dmfa_lightning.report.writing import write_report

__all__ = ["write_report"]
