"""The files of a report. Named here, they let a folder be checked before Matplotlib loads."""

TABLES = (
    "estimates.csv",
    "resistant_share.csv",
    "checks.csv",
    "models.csv",
    "fitted_counts.csv",
    "explanations.csv",
    "response.csv",
    "response_curves.csv",
)
# The slowest come early, so that processes which share them end together.
PICTURES = (
    "counts",
    "counts_by_dose",
    "evidence",
    "response",
    "dose_response",
    "share_by_dose",
    "share_by_time",
    "residuals",
    "waterfall",
    "profiles",
    "prediction_check",
)
_MAIN = ("result.json", "report.html")
SCREEN_FILES = (*_MAIN, *TABLES, *(f"figures/{name}.png" for name in PICTURES))
RANKING_FILES = (*_MAIN, "summary.csv", "screens")
