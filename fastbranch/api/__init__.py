"""The public functions that compute a result and then have `report` put it into words."""
