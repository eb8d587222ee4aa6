"""Draw the analysis as figures. Importing this loads Matplotlib."""

from epicontrol.analysis._figures._charts import bifurcation_diagram, contour, effective, sensitivity_bars
from epicontrol.analysis._figures._flow_diagram import flow_diagram

__all__ = ["bifurcation_diagram", "contour", "effective", "flow_diagram", "sensitivity_bars"]
