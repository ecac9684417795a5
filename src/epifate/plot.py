"""Charts. Each takes `ax=`, and returns the Matplotlib Axes that it drew on."""

from epifate.report.charts.compartmental import flow_diagram as flow_diagram
from epifate.report.charts.compartmental import runs_under_limit as runs_under_limit
from epifate.report.charts.control import coverage as coverage
from epifate.report.charts.control import degrees as degrees
from epifate.report.charts.courses import groups as groups
from epifate.report.charts.courses import runs as runs
from epifate.report.charts.fits import fit as fit
from epifate.report.charts.households import household_outbreaks as household_outbreaks
from epifate.report.charts.households import household_sizes as household_sizes
from epifate.report.charts.sizes import final_size as final_size
from epifate.report.charts.sizes import minor_outbreaks as minor_outbreaks
from epifate.report.charts.surveillance import forecast as forecast
from epifate.report.charts.surveillance import nowcast as nowcast
from epifate.report.charts.surveillance import rt as rt
from epifate.report.charts.sweeps import sweep as sweep
from epifate.report.charts.teaching import coupling as coupling
from epifate.report.charts.teaching import sellke as sellke
from epifate.report.charts.teaching import transmission_tree as transmission_tree
from epifate.report.charts.timing import curve as curve
from epifate.report.charts.timing import peak_time as peak_time
from epifate.report.charts.timing import shifted_runs as shifted_runs
