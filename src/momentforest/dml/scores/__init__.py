"""The orthogonal scores that `DML` solves, one to a file.

To add one, subclass `dml.fitting.BaseScore` in a new file and import it here.
"""

from momentforest.dml.scores.custom import Score as Score
from momentforest.dml.scores.iivm import IIVM as IIVM
from momentforest.dml.scores.irm import IRM as IRM
from momentforest.dml.scores.pliv import PLIV as PLIV
from momentforest.dml.scores.plr import PLR as PLR
from momentforest.dml.scores.qte import QTE as QTE
