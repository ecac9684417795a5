"""Charts. Each takes `ax=`, and returns the Matplotlib Axes that it drew on."""

from epifate.report.charts.fits import fit as fit
from epifate.report.charts.forecasts import forecast as forecast
from epifate.report.charts.sweeps import sweep as sweep
from epifate.report.charts.teaching import coupling as coupling
from epifate.report.charts.teaching import sellke as sellke
from epifate.report.charts.teaching import transmission_tree as transmission_tree
