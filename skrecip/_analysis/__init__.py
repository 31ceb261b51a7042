"""`analyze`: validate the options, read the input, and run the one pipeline of the commands."""

from skrecip._analysis._analyze import analyze
from skrecip._analysis._inputs import read_inputs
from skrecip._analysis._options import AnalysisOptions, build_options
from skrecip._analysis._pipeline import run_analysis
from skrecip._analysis._result import Analysis
lazy from skrecip._analysis._report import write_report
